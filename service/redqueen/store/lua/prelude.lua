-- Comes before every script. ARGV[1] is the partition's key prefix; keys.py names the same keys.
local base = ARGV[1]

-- TIME moves during a script, so it is read once. As text it keeps every digit.
local clock = redis.call('TIME')
local now = clock[1] .. '.' .. string.format('%06d', tonumber(clock[2]))

-- The worker that fills an inbox empties it. If it has not after this long, any worker does.
local inbox_deadline = tonumber(now) + 0.25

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

-- `routes` maps a source to the one broadcaster that it reaches, or to '' when a set lists them.
local routes = base .. 'routes'

-- Workers remember routes until this changes. Unlike a counter, a time never comes back after a
-- restore or a failover.
local routes_version, routes_changed = base .. 'routes-version', false
local function change_routes()
  if not routes_changed then redis.call('SET', routes_version, now) end
  routes_changed = true
end

local function add_route(source, id)
  change_routes()
  if redis.call('HSETNX', routes, source, id) == 1 then return end
  local sole = redis.call('HGET', routes, source)
  if sole == id then return end
  if sole ~= '' then
    redis.call('HSET', routes, source, '')
    redis.call('SADD', key('route', source), sole)
  end
  redis.call('SADD', key('route', source), id)
end

local function remove_route(source, id)
  change_routes()
  local sole = redis.call('HGET', routes, source)
  if sole == '' then
    redis.call('SREM', key('route', source), id)
    if redis.call('EXISTS', key('route', source)) == 1 then return end
  elseif sole ~= id then
    return
  end
  redis.call('HDEL', routes, source)
end
