-- Removes one slice of a deleted broadcaster, whose head has a version and no state.
-- ARGV[2]: its id. ARGV[3]: a scan cursor. ARGV[4...]: its keys.
-- Returns the next cursor, or nothing when no trace is left.
local id = ARGV[2]
local head = redis.call('HMGET', key('head', id), 'version', 'state')
if head[2] then return false end

local sources = key('sources', id)
local scan = redis.call('HSCAN', sources, ARGV[3], 'COUNT', 2000)
for i = 1, #scan[2], 2 do
  remove_route(scan[2][i], id)
  redis.call('HDEL', sources, scan[2][i])
end
if redis.call('EXISTS', sources) == 1 then return scan[1] end

redis.call('UNLINK', unpack(ARGV, 4))
redis.call('ZREM', base .. 'timers', id)
return false
