-- Reads broadcasters with their inboxes. ARGV[2...]: their ids.
-- Returns the time, then for each: version, state, settings, own posts recorded, inbox length,
-- and the first entries, each followed by its sources' weights. Stops early after much work.
local replies, work = {now}, 0
for i = 2, #ARGV do
  local id = ARGV[i]
  local reply = redis.call('HMGET', key('head', id), 'version', 'state', 'settings', 'posts')
  reply[5] = redis.call('LLEN', key('inbox', id))
  work = work + #(reply[3] or '') / 200
  for index = 0, reply[5] - 1 do
    local entry = redis.call('LINDEX', key('inbox', id), index)
    local first = string.find(entry, '\n', 1, true) + 1
    local rows, sources = weights(id, entry:sub(first, string.find(entry, '\n', first, true) - 1))
    reply[#reply + 1] = entry
    reply[#reply + 1] = rows
    work = work + 10 + sources + #entry / 200
    if work > 10000 then break end
  end
  replies[#replies + 1] = reply
  if work > 10000 then break end
end
return replies
