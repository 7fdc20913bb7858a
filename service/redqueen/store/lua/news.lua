-- ARGV[2]: a change number. ARGV[3]: how many broadcasters at most.
-- Returns the time, the log's mark, the last change's number, and who has changed since that one.
local changed = redis.call(
  'ZRANGE', base .. 'changed', '(' .. ARGV[2], '+inf', 'BYSCORE', 'LIMIT', 0, ARGV[3], 'WITHSCORES')
return {now, log_mark(), log.changes, changed}
