-- ARGV[2]: '1' to read small graphs as well. ARGV[3...]: broadcasters.
-- Returns the time, the log's mark, and snapshots of the first of them.
local function small_graph(id)
  if redis.call('STRLEN', key('digests', id)) > 8 * 1024 then return end
  return read_kinds(id, 'digests', 'weights-0')
end

return {now, log_mark(), snapshots({unpack(ARGV, 3)}, ARGV[2] == '1' and small_graph)}
