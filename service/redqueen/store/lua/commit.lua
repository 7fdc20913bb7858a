-- Applies each change unless its broadcaster changed since the snapshot. This check is what makes
-- every alert happen once, with any number of workers and however often the script is sent.
-- ARGV[2]: the worker. Then for each change: id, expected version, new version, the checkpoint's
-- position, digests of origins that must not be in the log from there on, next wake ('' for none),
-- number of words, then commands as in run.lua.
-- Returns each change's number, or 0 where it was not applied.
local rows_from = {}
local function arrived_since(position, digests)
  if digests == '' then return false end
  rows_from[position] = rows_from[position] or read_rows(position, log.stop)
  for first = 1, #digests, 8 do
    if rows_from[position]:find(digests:sub(first, first + 7), 1, true) then return true end
  end
  return false
end

local results, at, changes_before = {}, 3, log.changes
while at <= #ARGV do
  local id, expected, version, position, digests, wake, words = unpack(ARGV, at, at + 6)
  local head, timers = key('head', id), base .. 'timers'
  local first = at + 7
  at, position = first + tonumber(words), tonumber(position)

  local turn = redis.call('GET', key('turn', id))
  local stands = (redis.call('HGET', head, 'version') or '') == expected
    and (not turn or turn == version)
    and log.settled <= position and position <= log.stop
    and not arrived_since(position, digests)
  if turn == version then redis.call('DEL', key('turn', id)) end

  if stands then
    log.changes = log.changes + 1
    redis.call('HSET', log_key, 'changes', log.changes)
    redis.call('HSET', head, 'version', version, 'position', position, 'change', log.changes)
    redis.call('ZADD', base .. 'changed', log.changes, id)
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
    if wake == '' then redis.call('ZREM', timers, id) else redis.call('ZADD', timers, wake, id) end
  end
  results[#results + 1] = stands and log.changes or 0
end
if log.changes > changes_before then nudge_lookout(ARGV[2]) end
return results
