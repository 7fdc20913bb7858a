-- Runs commands as one step. ARGV[2...]: each command as its length, then its words.
-- Returns the time, then each reply.
local replies, at = {now}, 2
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  replies[#replies + 1] = redis.call(unpack(ARGV, at + 1, at + length))
  at = at + length + 1
end
return replies
