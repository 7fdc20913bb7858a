-- A page of followers, with the story counts and the version of the same moment.
-- ARGV[2]: a broadcaster. ARGV[3]: where to start, as ZRANGE BYLEX takes it. ARGV[4]: how many.
-- Returns the version, counts, whether more follow, ids and records. Stops early at 16 MB.
local id, limit = ARGV[2], tonumber(ARGV[4])
local roster = redis.call('ZRANGE', key('roster', id), ARGV[3], '+', 'BYLEX', 'LIMIT', 0, limit + 1)
local ids, records, bytes = {}, {}, 0
for i = 1, math.min(#roster, limit) do
  ids[i], records[i] = roster[i], redis.call('HGET', key('followers', id), roster[i])
  bytes = bytes + #records[i]
  if bytes > 16000000 then break end
end
local version = redis.call('HGET', key('head', id), 'version')
return {version, redis.call('GET', key('counts', id)), #roster > #ids, ids, records}
