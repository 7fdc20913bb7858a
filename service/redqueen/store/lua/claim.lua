-- Leases the webhook deliveries that are due. ARGV[2]: how many at most. ARGV[3]: for how long.
-- Returns the time, the deliveries, and the earliest delivery left with its time.
local queue = base .. 'deliveries'
local due = redis.call('ZRANGE', queue, '-inf', now, 'BYSCORE', 'LIMIT', 0, ARGV[2])
for _, delivery in ipairs(due) do
  redis.call('ZADD', queue, tonumber(now) + tonumber(ARGV[3]), delivery)
end
return {now, due, redis.call('ZRANGE', queue, 0, 0, 'WITHSCORES')}
