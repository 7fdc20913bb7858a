-- The partition's log: rows of tables.ROW, in segments of equal size. log.py explains the mark.
local ROW_BYTES, SEGMENT_ROWS = 32, 8190
local log_key = base .. 'log'
local log = {}
do
  local stored = redis.call(
    'HMGET', log_key, 'start', 'settled', 'end', 'stamp', 'changes', 'lookout', 'routes')
  log.start, log.settled = tonumber(stored[1]) or 0, tonumber(stored[2]) or 0
  log.stop, log.stamp = tonumber(stored[3]) or 0, stored[4] or '0'
  log.changes, log.lookout, log.routes = tonumber(stored[5]) or 0, stored[6], stored[7]
end

local function log_mark()
  return {log.start, log.settled, log.stop, log.stamp}
end

-- A position's segment, its offset there in bytes, and how many rows the segment has from it on.
local function place(position)
  local row = position % SEGMENT_ROWS
  return key('segment', math.floor(position / SEGMENT_ROWS)), row * ROW_BYTES, SEGMENT_ROWS - row
end

local function read_rows(first, stop)
  local parts = {}
  while first < stop do
    local segment, offset, room = place(first)
    local rows = math.min(room, stop - first)
    parts[#parts + 1] = redis.call('GETRANGE', segment, offset, offset + rows * ROW_BYTES - 1)
    first = first + rows
  end
  return parts[2] and table.concat(parts) or parts[1] or ''
end

-- The worker that holds the lookout's lease tells its lookout by itself.
local function nudge_lookout(worker)
  if worker ~= log.lookout then redis.call('XADD', base .. 'nudge', 'MAXLEN', 1, '*', 'n', 1) end
end

