-- ARGV[2]: a worker that stops. Another may take the lookout's lease at once.
if log.lookout == ARGV[2] then redis.call('HDEL', log_key, 'lookout') end
