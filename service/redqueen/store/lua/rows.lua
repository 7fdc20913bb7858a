-- ARGV[2], ARGV[3]: a range of positions. Returns the first of them that is still kept, and the rows.
local first = math.max(tonumber(ARGV[2]), log.start)
return {first, read_rows(first, math.min(tonumber(ARGV[3]), log.stop))}
