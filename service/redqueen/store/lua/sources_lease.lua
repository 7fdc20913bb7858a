-- The lease on watching the sources. ARGV: its key, the worker, seconds, and 'take' or 'renew'.
-- A lease that ran out still names its worker, who may go on if nobody else came meanwhile.
local lease, worker = ARGV[2], ARGV[3]
local held = redis.call('HMGET', lease, 'worker', 'until')
if ARGV[5] == 'renew' then
  if held[1] ~= worker then return 0 end
else
  -- A lease from the future is one that was taken while the clock was wrong.
  local left = (tonumber(held[2]) or 0) - now
  if left > 0 and left < 2 * ARGV[4] then return 0 end
  redis.call('HDEL', lease, 'reported')
end
redis.call('HSET', lease, 'worker', worker, 'until', string.format('%.3f', now + ARGV[4]))
return 1
