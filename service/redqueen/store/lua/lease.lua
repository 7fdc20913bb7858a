-- Takes or renews the lookout's lease, and stores what the lookout reports.
-- ARGV[2...]: the worker; the lease's seconds; the time up to which it has done all that was due
-- ('' if unknown); the position before which it has nothing pending; the change number up to which
-- that holds; and the log's most rows and greatest age.
-- Returns false if another worker holds the lease, else the seconds since the last renewal.
local worker, lease, done_until, settled, change = unpack(ARGV, 2, 6)
local most_rows, greatest_age = tonumber(ARGV[7]), tonumber(ARGV[8])

local since = now - (tonumber(redis.call('HGET', log_key, 'renewed')) or now)
-- A lease from the future is one that was taken while the clock was wrong.
if log.lookout and log.lookout ~= worker and math.abs(since) < tonumber(lease) then return false end

-- The lookout has not seen the later changes, so their checkpoints hold `settled` back too.
local unseen = redis.call('ZRANGE', base .. 'changed', '(' .. change, '+inf', 'BYSCORE', 'LIMIT', 0, 500)
settled = (#unseen == 500 or tonumber(change) > log.changes) and 0 or tonumber(settled)
for i = 1, settled > log.settled and #unseen or 0 do
  settled = math.min(settled, tonumber(redis.call('HGET', key('head', unseen[i]), 'position')) or 0)
end
if settled <= log.stop then log.settled = math.max(log.settled, settled) end

for _ = 1, 16 do
  local segment, _, rows = place(log.start)
  local stop = log.start + rows
  if stop > log.settled then break end
  local arrived = struct.unpack('<d', read_rows(stop - 1, stop))
  if log.stop - log.start <= most_rows and now - arrived <= greatest_age then break end
  redis.call('UNLINK', segment)
  log.start = stop
end

redis.call('HSET', log_key, 'lookout', worker, 'renewed', now, 'start', log.start, 'settled', log.settled)
if done_until ~= '' then redis.call('HSET', log_key, 'done', done_until) end
return tostring(since)
