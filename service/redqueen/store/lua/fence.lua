-- Moves a partition of format 1 to the present key names, in one step, and leaves keys of the wrong
-- type in its place. A worker of format 1 that is still running then fails at every request, and
-- can reach nothing that was moved. Running this again does nothing.
-- ARGV[2]: the former key prefix. ARGV[3]: for how many seconds. ARGV[4...]: a broadcaster's kinds of key.
local former, lasting = ARGV[2], ARGV[3]
if redis.call('EXISTS', base .. 'log') == 1 then return end

local function move(name)
  if redis.call('EXISTS', former .. name) == 1 then redis.call('RENAME', former .. name, base .. name) end
end

local function block(name)
  redis.call('SET', former .. name, 'moved', 'EX', lasting)
end

-- A half-deleted broadcaster has only its timer.
local ids = redis.call('ZUNION', 2, former .. 'broadcasters', former .. 'timers')
for _, id in ipairs(ids) do
  local readable, state = pcall(cmsgpack.unpack, redis.call('HGET', former .. 'head:' .. id, 'state'))
  if readable and type(state) == 'table' then
    for _, segment in ipairs(state.log) do move('log-' .. segment[1] .. ':' .. id) end
    for number = 0, state.slots / 1024 do move('weights-' .. number .. ':' .. id) end
    for _, webhook in ipairs(state.webhooks) do move('attempts-' .. webhook .. ':' .. id) end
  end
  for i = 4, #ARGV do move(ARGV[i] .. ':' .. id) end
  redis.call('UNLINK', former .. 'sources:' .. id, former .. 'turn:' .. id)
  block('head:' .. id)
end

local routes = redis.call('HGETALL', former .. 'routes')
for i = 1, #routes, 2 do
  if routes[i + 1] == '' then move('route:' .. routes[i]) end
end
for _, name in ipairs({'routes', 'seen', 'timers', 'broadcasters', 'token-owners', 'deliveries'}) do
  move(name)
  block(name)
end
move('seen-order')
redis.call('UNLINK', former .. 'bell', former .. 'routes-version')
redis.call('RPUSH', former .. 'routes-version', 'moved')
redis.call('EXPIRE', former .. 'routes-version', lasting)
redis.call('HSET', base .. 'log', 'end', 0)
