-- Reads broadcasters with their inboxes. ARGV[2...]: their ids.
-- Returns the time, then for each: version, state, settings, own posts recorded, inbox length,
-- and the first entries. Stops early once that is about 20 ms of work for the caller.
local replies, work = {now}, 0
for i = 2, #ARGV do
  local inbox = key('inbox', ARGV[i])
  local reply = redis.call('HMGET', key('head', ARGV[i]), 'version', 'state', 'settings', 'posts')
  reply[5] = redis.call('LLEN', inbox)
  work = work + #(reply[3] or '')
  for index = 0, reply[5] - 1 do
    local entry = redis.call('LINDEX', inbox, index)
    reply[#reply + 1] = entry
    work = work + 1000 + #entry
    if work > 500000 then break end
  end
  replies[#replies + 1] = reply
  if work > 500000 then break end
end
return replies
