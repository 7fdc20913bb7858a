-- `routes` says which origins matter in this partition. It maps each to the one broadcaster that it
-- reaches, or to '' when a set lists them.
local routes = base .. 'routes'

-- The routes' version is the time at which an origin last came or went.
local function note_new_version()
  if log.routes ~= now then redis.call('HSET', log_key, 'routes', now) end
  log.routes = now
end

local function add_route(origin, id)
  if redis.call('HSETNX', routes, origin, id) == 1 then return note_new_version() end
  local sole = redis.call('HGET', routes, origin)
  if sole == id then return end
  if sole ~= '' then
    redis.call('HSET', routes, origin, '')
    redis.call('SADD', key('route', origin), sole)
  end
  redis.call('SADD', key('route', origin), id)
end

local function remove_route(origin, id)
  local sole = redis.call('HGET', routes, origin)
  if sole == '' then
    redis.call('SREM', key('route', origin), id)
    if redis.call('EXISTS', key('route', origin)) == 1 then return end
  elseif sole ~= id then
    return
  end
  redis.call('HDEL', routes, origin)
  note_new_version()
end
