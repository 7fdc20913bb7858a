-- Remembers event ids and appends the events to the log: both or neither, so it is safe to repeat.
-- ARGV[2...]: the worker; how many ids to remember, and for how many seconds; the most unsettled
-- rows; as JSON lists, each event's id (or null), each event's number of rows (empty if all have
-- one) and each row's origin; the rows without their time of arrival; and a version of the routes,
-- if the worker vouches that it has every origin, and that the ids are all distinct or all null.
-- Returns false if too many rows are unsettled. Else the log's mark, its stamp before, the rows that
-- were appended, a digit for each event (0 ignored, 1 duplicate, 2 accepted) and the routes' version.
local worker, most_ids, window = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if log.stop - log.settled > tonumber(ARGV[5]) then return false end

local ids, sent, width, null = cjson.decode(ARGV[6]), ARGV[9], ROW_BYTES - 8, cjson.null
local seen, order = base .. 'seen', base .. 'seen-order'

-- Returns the outcomes, the new ids and the rows to keep.
local function sort_out()
  local sizes = cjson.decode(ARGV[7])
  local tracked = in_slices('HMGET', base .. 'routes', cjson.decode(ARGV[8]))
  local outcomes, asked, asked_count, row = {}, {}, 0, 0
  for event = 1, #ids do
    local outcome = '0'
    for _ = 1, sizes[event] or 1 do
      row = row + 1
      if tracked[row] then outcome = '2' end
    end
    outcomes[event] = outcome
    if outcome == '2' and ids[event] ~= null then
      asked_count = asked_count + 1
      asked[asked_count] = ids[event]
    end
  end

  local was_seen, taken, new, kept = in_slices('SMISMEMBER', seen, asked), {}, {}, {}
  local new_count, kept_count = 0, 0
  asked_count, row = 0, 0
  for event = 1, #ids do
    local id = ids[event]
    if outcomes[event] == '2' and id ~= null then
      asked_count = asked_count + 1
      if was_seen[asked_count] == 1 or taken[id] then
        outcomes[event] = '1'
      else
        new_count = new_count + 1
        taken[id], new[new_count] = true, id
      end
    end
    for _ = 1, sizes[event] or 1 do
      row = row + 1
      if tracked[row] and outcomes[event] == '2' then
        kept_count = kept_count + 1
        kept[kept_count] = sent:sub((row - 1) * width + 1, row * width)
      end
    end
  end
  return table.concat(outcomes), new, table.concat(kept)
end

local function is_any_seen(some)
  local was_seen = in_slices('SMISMEMBER', seen, some)
  for i = 1, #was_seen do
    if was_seen[i] == 1 then return true end
  end
  return false
end

local outcomes, new = string.rep('2', #ids), ids[1] == null and {} or ids
if ARGV[10] ~= log.routes or is_any_seen(new) then outcomes, new, sent = sort_out() end

if #new > 0 then
  in_slices('SADD', seen, new)
  local list = #new == #ids and ARGV[6] or cjson.encode(new)
  redis.call('RPUSH', order, clock[1] .. ' ' .. #new .. ' ' .. list)
  redis.call('EXPIREAT', seen, clock[1] + window + 1)
  redis.call('EXPIREAT', order, clock[1] + window + 1)
  -- The oldest go a few at a time: dropping or regrowing a whole set would make timers late.
  local size, allowance = redis.call('SCARD', seen), #new + 100
  while allowance > 0 do
    local oldest = redis.call('LINDEX', order, 0)
    if not oldest then break end
    local at, count, first = string.match(oldest, '^(%d+) (%d+) ()')
    if size - count < most_ids and clock[1] - at <= window then break end
    in_slices('SREM', seen, cjson.decode(oldest:sub(first)))
    redis.call('LPOP', order)
    size, allowance = size - count, allowance - count
  end
end

-- Each row gets the time in front of it. A % among the time's bytes must be escaped.
local stamped = struct.pack('<d', now):gsub('%%', '%%%%') .. '%0'
local rows, stamp_before, written = sent:gsub(string.rep('.', width), stamped), log.stamp, 0
while written < #rows do
  local segment, offset, room = place(log.stop)
  -- A string that grows step by step would take up to twice its size.
  if offset == 0 then redis.call('SETRANGE', segment, SEGMENT_ROWS * ROW_BYTES - 1, '\0') end
  local part = rows:sub(written + 1, written + room * ROW_BYTES)
  redis.call('SETRANGE', segment, offset, part)
  written, log.stop = written + #part, log.stop + #part / ROW_BYTES
end
if written > 0 then
  log.stamp = now
  redis.call('HSET', log_key, 'end', log.stop, 'stamp', now)
  nudge_lookout(worker)
end
return {log_mark(), stamp_before, rows, outcomes, log.routes or ''}
