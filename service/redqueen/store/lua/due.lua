-- Finds the due timers and reads all that firing them takes, so that only the commit is left.
-- ARGV[2]: how many at most. ARGV[3]: the sample's size. ARGV[4], ARGV[5]: JSON lists of broadcasters
-- that the caller knows to be due, and of those to pass over.
-- Returns the time, the log's mark, the snapshots, and the earliest other timer, if there is one.
local most, due, others = tonumber(ARGV[2]), cjson.decode(ARGV[4]), cjson.decode(ARGV[5])
local passed_over, given = {}, #due
for _, id in ipairs(due) do passed_over[id] = true end
for _, id in ipairs(others) do passed_over[id] = true end

local timers = redis.call('ZRANGE', base .. 'timers', 0, most + given + #others, 'WITHSCORES')
local next_at = false
for i = 1, #timers, 2 do
  if not passed_over[timers[i]] then
    if #due - given == most or tonumber(timers[i + 1]) > tonumber(now) then
      next_at = timers[i + 1]
      break
    end
    due[#due + 1] = timers[i]
  end
end

local found = snapshots(due, function(id)
  local more = read_kinds(id, 'counts')
  more[3], more[4] = 'sample', redis.call('HRANDFIELD', key('followers', id), ARGV[3], 'WITHVALUES')
  return more
end)
return {now, log_mark(), found, #found < #due and now or next_at}
