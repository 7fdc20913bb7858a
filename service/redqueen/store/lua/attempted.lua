-- Ends a webhook attempt. ARGV[2...]: broadcaster, webhook, the attempt to note ('' for none), how
-- many to keep, the delivery, its successor ('' for none), seconds until then, whether it is the
-- outbox's delivery (1 or 0), and the message that it is for ('' for none).
local id, webhook, attempt, kept, delivery, successor, delay, is_outbox, message = unpack(ARGV, 2, 10)
local queue, outbox = base .. 'deliveries', key('outbox-' .. webhook, id)
local was_queued = redis.call('ZREM', queue, delivery) == 1
if redis.call('HEXISTS', key('webhooks', id), webhook) == 0 then return end
if attempt ~= '' then
  local attempts = key('attempts-' .. webhook, id)
  redis.call('LPUSH', attempts, attempt)
  redis.call('LTRIM', attempts, 0, tonumber(kept) - 1)
end
if was_queued and successor ~= '' then
  redis.call('ZADD', queue, tonumber(now) + tonumber(delay), successor)
elseif was_queued and is_outbox == '1' then
  redis.call('LREM', outbox, 1, message)
  if redis.call('EXISTS', outbox) == 1 then redis.call('ZADD', queue, now, delivery) end
end
