-- ARGV[2]: a broadcaster. ARGV[3]: a JSON list of sources.
-- Returns the broadcaster's version and the sources' weights.
return {redis.call('HGET', key('head', ARGV[2]), 'version'), (weights(ARGV[2], ARGV[3]))}
