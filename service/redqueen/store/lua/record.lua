-- Remembers event ids and puts the events into inboxes: both or neither, so it is safe to repeat.
-- ARGV[2]: JSON list of ids. ARGV[3], ARGV[4]: how many ids to remember, for how many seconds.
-- ARGV[5]: JSON list of [broadcasters, number of entries, own posts among them].
-- ARGV[6]: the version that the routes must still have, or '' for any. ARGV[7...]: the entries.
-- Returns the positions of the ids seen before, or false if the routes changed. In either case
-- nothing is written.
if ARGV[6] ~= '' and redis.call('GET', routes_version) ~= ARGV[6] then return false end

local ids = cjson.decode(ARGV[2])
local seen, order = base .. 'seen', base .. 'seen-order'
local most, window = tonumber(ARGV[3]), tonumber(ARGV[4])

local repeated = {}
for i, found in ipairs(in_slices('SMISMEMBER', seen, ids)) do
  if found == 1 then repeated[#repeated + 1] = i - 1 end
end
if #repeated > 0 then return repeated end

if #ids > 0 then
  in_slices('SADD', seen, ids)
  redis.call('RPUSH', order, clock[1] .. ' ' .. #ids .. ' ' .. ARGV[2])
  redis.call('EXPIREAT', seen, clock[1] + window + 1)
  redis.call('EXPIREAT', order, clock[1] + window + 1)
  -- The oldest go a few at a time: dropping or regrowing a whole set would make timers late.
  local size, allowance = redis.call('SCARD', seen), #ids + 100
  while allowance > 0 do
    local oldest = redis.call('LINDEX', order, 0)
    if not oldest then break end
    local at, count, list = string.match(oldest, '^(%d+) (%d+) ()')
    if size - count < most and clock[1] - at <= window then break end
    in_slices('SREM', seen, cjson.decode(oldest:sub(list)))
    redis.call('LPOP', order)
    size, allowance = size - count, allowance - count
  end
end

local at = 7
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
