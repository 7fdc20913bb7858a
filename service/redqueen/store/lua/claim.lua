-- Leases the webhook deliveries that are due. ARGV[2]: how many at most. ARGV[3]: for how long.
-- ARGV[4]: the furthest ahead that one is ever set, unless the clock was wrong at the time.
-- Returns the time, the deliveries, and the earliest delivery left with its time.
local queue = base .. 'deliveries'
for _, delivery in ipairs(redis.call('ZRANGE', queue, now + ARGV[4], '+inf', 'BYSCORE', 'LIMIT', 0, 100)) do
  redis.call('ZADD', queue, now, delivery)
end
local due = redis.call('ZRANGE', queue, '-inf', now, 'BYSCORE', 'LIMIT', 0, ARGV[2])
for _, delivery in ipairs(due) do
  redis.call('ZADD', queue, tonumber(now) + tonumber(ARGV[3]), delivery)
end
return {now, due, redis.call('ZRANGE', queue, 0, 0, 'WITHSCORES')}
