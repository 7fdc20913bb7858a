-- Finds the due timers and reads all that firing them takes, so that only the commit is left.
-- ARGV[2]: how many at most. ARGV[3]: the sample's size. ARGV[4...]: broadcasters to pass over.
-- Returns the time, the snapshots, and the earliest of the other timers, if there is one.
local most, passed_over = tonumber(ARGV[2]), {}
for i = 4, #ARGV do passed_over[ARGV[i]] = true end

local timers = redis.call('ZRANGE', base .. 'timers', 0, most + #ARGV - 3, 'WITHSCORES')
local due, times = {}, {}
for i = 1, #timers, 2 do
  if not passed_over[timers[i]] then
    times[#times + 1] = timers[i + 1]
    if #due == most or tonumber(timers[i + 1]) > tonumber(now) then break end
    due[#due + 1] = timers[i]
  end
end
local found = snapshots(due, ARGV[3])
return {now, found, times[#found + 1] or false}
