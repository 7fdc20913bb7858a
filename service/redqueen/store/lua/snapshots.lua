-- For begin.lua and due.lua: reads broadcasters' checkpoints. For each it gives the id, version,
-- state, settings, position and change number, then what `extra(id)` lists: kinds of key, each with
-- its value. Stops early at about 20 ms of work for the caller.
local function snapshots(ids, extra)
  local found, work = {}, 0
  for i, id in ipairs(ids) do
    local head = redis.call(
      'HMGET', key('head', id), 'version', 'state', 'settings', 'position', 'change')
    local more = extra and extra(id) or {}
    found[i] = {id, head[1], head[2], head[3], head[4], head[5], more}
    work = work + #(head[3] or '')
    for n = 2, #more, 2 do
      work = work + (type(more[n]) == 'table' and 100 * #more[n] or #(more[n] or '') / 10)
    end
    if work > 500000 then break end
  end
  return found
end

local function read_kinds(id, ...)
  local found = {}
  for i, kind in ipairs({...}) do
    found[2 * i - 1], found[2 * i] = kind, redis.call('GET', key(kind, id))
  end
  return found
end

