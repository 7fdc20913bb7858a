-- Remembers event ids and puts the events into inboxes: both or neither, so it is safe to repeat.
-- ARGV[2]: JSON list of ids. ARGV[3]: ids in a generation. ARGV[4]: milliseconds to remember.
-- ARGV[5]: JSON list of [broadcasters, number of entries, own posts among them].
-- ARGV[6...]: the entries.
-- Returns the positions of the ids seen before. If there are any, nothing is written.
local ids = cjson.decode(ARGV[2])
local current, previous = base .. 'seen', base .. 'seen-before'
local window = tonumber(ARGV[4])

local repeated = {}
for _, generation in ipairs({current, previous}) do
  if redis.call('EXISTS', generation) == 1 then
    local seen = in_slices('SMISMEMBER', generation, ids)
    for i = 1, #seen do
      if seen[i] == 1 then repeated[#repeated + 1] = i - 1 end
    end
  end
end
if #repeated > 0 then return repeated end

if #ids > 0 then
  -- A generation takes ids for one window and lives for two.
  local size = redis.call('SCARD', current)
  if size >= tonumber(ARGV[3]) or (size > 0 and redis.call('PTTL', current) < window) then
    redis.call('UNLINK', previous)
    redis.call('RENAME', current, previous)
  end
  in_slices('SADD', current, ids)
  redis.call('PEXPIRE', current, 2 * window, 'NX')
end

local at = 6
for _, delivery in ipairs(cjson.decode(ARGV[5])) do
  local broadcasters, entries, posts = delivery[1], {}, delivery[3]
  for i = 1, delivery[2] do entries[i] = now .. '\n' .. ARGV[at + i - 1] end
  at = at + #entries
  for _, id in ipairs(broadcasters) do
    if redis.call('HEXISTS', key('head', id), 'state') == 1 then
      in_slices('RPUSH', key('inbox', id), entries)
      redis.call('ZADD', base .. 'timers', 'LT', inbox_deadline, id)
      if posts > 0 then redis.call('HINCRBY', key('head', id), 'posts', posts) end
    end
  end
end
return {}
