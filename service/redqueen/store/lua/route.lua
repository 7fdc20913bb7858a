-- Finds whom sources reach. ARGV[2]: a JSON list of sources.
-- Returns the time, the routes' version, and a JSON list: for each source false, a broadcaster, or
-- a list of them. The list stops early after many broadcasters.
local sources = cjson.decode(ARGV[2])
local found = in_slices('HMGET', routes, sources)
local listed = 0
for i = 1, #found do
  if found[i] == '' then
    found[i] = redis.call('SMEMBERS', key('route', sources[i]))
    listed = listed + #found[i]
    if listed > 20000 then
      for later = #found, i + 1, -1 do found[later] = nil end
      break
    end
  end
end
return {now, redis.call('GET', routes_version), cjson.encode(found)}
