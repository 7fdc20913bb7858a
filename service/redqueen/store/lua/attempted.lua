-- Ends a webhook attempt. ARGV[2...]: broadcaster, webhook, the attempt to note ('' for none), how
-- many to keep, the delivery, its successor ('' for none), and seconds until then.
local id, webhook, attempt, kept, delivery, successor, delay = unpack(ARGV, 2, 8)
local queue = base .. 'deliveries'
local was_queued = redis.call('ZREM', queue, delivery) == 1
if redis.call('HEXISTS', key('webhooks', id), webhook) == 0 then return end
if attempt ~= '' then
  local attempts = key('attempts-' .. webhook, id)
  redis.call('LPUSH', attempts, attempt)
  redis.call('LTRIM', attempts, 0, tonumber(kept) - 1)
end
if was_queued and successor ~= '' then
  redis.call('ZADD', queue, tonumber(now) + tonumber(delay), successor)
end
