-- Applies each change unless its broadcaster changed since the snapshot. This check is what makes
-- every alert happen once, with any number of workers and however often the script is sent.
-- For each change, ARGV holds: id, expected version, new version, own posts expected ('' for any),
-- inbox entries used, next wake ('' for none), number of words, then commands as in run.lua.
-- Returns 1 or 0 for each.
local results, at = {}, 2
while at <= #ARGV do
  local id, expected, version, posts, used, wake, words = unpack(ARGV, at, at + 6)
  local head, inbox, timers = key('head', id), key('inbox', id), base .. 'timers'
  local first = at + 7
  at = first + tonumber(words)

  local stored = redis.call('HMGET', head, 'version', 'posts')
  local turn = redis.call('GET', key('turn', id))
  local stands = (stored[1] or '') == expected
    and (posts == '' or (stored[2] or '0') == posts)
    and (not turn or turn == version)
  if turn == version then redis.call('DEL', key('turn', id)) end
  results[#results + 1] = stands and 1 or 0

  if stands then
    redis.call('HSET', head, 'version', version)
    while first < at do
      local command, last = ARGV[first + 1], first + tonumber(ARGV[first])
      if command == 'ROUTE' or command == 'UNROUTE' then
        local edit = command == 'ROUTE' and add_route or remove_route
        for i = first + 2, last do edit(ARGV[i], id) end
      else
        redis.call(unpack(ARGV, first + 1, last))
      end
      first = last + 1
    end
    if used ~= '0' then redis.call('LTRIM', inbox, used, -1) end
    if wake == '' then redis.call('ZREM', timers, id) else redis.call('ZADD', timers, wake, id) end
    if redis.call('EXISTS', inbox) == 1 then redis.call('ZADD', timers, 'LT', inbox_deadline, id) end
  end
end
return results
