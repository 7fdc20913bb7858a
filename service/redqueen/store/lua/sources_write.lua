-- Runs commands, but only for the worker that holds the lease on watching the sources.
-- ARGV: the lease's key, the worker, then each command as its length and its words.
if redis.call('HGET', ARGV[2], 'worker') ~= ARGV[3] then return 0 end
local at = 4
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + length))
  at = at + length + 1
end
return 1
