-- Comes before every script. ARGV[1] is the partition's key prefix; keys.py names the same keys.
local base = ARGV[1]

-- TIME moves during a script, so it is read once. As text it keeps every digit.
local clock = redis.call('TIME')
local now = clock[1] .. '.' .. string.format('%06d', tonumber(clock[2]))

local function key(kind, id)
  return base .. kind .. ':' .. id
end

-- Runs a command on many items in slices, as unpack fails at 8,000. Joins array replies.
local function in_slices(command, name, items)
  local replies, n = {}, 0
  for first = 1, #items, 4000 do
    local reply = redis.call(command, name, unpack(items, first, math.min(first + 3999, #items)))
    if type(reply) == 'table' then
      if #items <= 4000 then return reply end
      for i = 1, #reply do replies[n + i] = reply[i] end
      n = n + #reply
    end
  end
  return replies
end
