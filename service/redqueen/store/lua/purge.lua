-- Removes one slice of a deleted broadcaster, whose head has a version and no state.
-- ARGV[2]: its id. ARGV[3]: a scan cursor. ARGV[4...]: its keys.
-- Returns the next cursor, or nothing when no trace is left.
local id = ARGV[2]
if redis.call('HEXISTS', key('head', id), 'state') == 1 then return false end

local names = key('names', id)
local scan = redis.call('HSCAN', names, ARGV[3], 'COUNT', 2000)
for i = 1, #scan[2], 2 do
  remove_route(scan[2][i + 1]:sub(9), id)
  redis.call('HDEL', names, scan[2][i])
end
if redis.call('EXISTS', names) == 1 then return scan[1] end

redis.call('UNLINK', unpack(ARGV, 4))
redis.call('ZREM', base .. 'timers', id)
redis.call('ZREM', base .. 'changed', id)
if log.start < log.stop and redis.call('EXISTS', base .. 'broadcasters') == 0 then
  for position = log.start, log.stop + SEGMENT_ROWS, SEGMENT_ROWS do
    redis.call('UNLINK', (place(position)))
  end
  redis.call('HSET', log_key, 'start', log.stop, 'settled', log.stop)
end
return false
