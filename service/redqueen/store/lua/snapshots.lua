-- For begin.lua and due.lua: reads broadcasters with their inboxes. For each it gives the id,
-- version, state, settings, own posts recorded, inbox length and first entries; with a sample size,
-- also so many followers and the story counts. Stops early at about 20 ms of work for the caller.
local function snapshots(ids, sample_size)
  local found, work = {}, 0
  for i, id in ipairs(ids) do
    local inbox, entries = key('inbox', id), {}
    local head = redis.call('HMGET', key('head', id), 'version', 'state', 'settings', 'posts')
    local length = redis.call('LLEN', inbox)
    work = work + #(head[3] or '')
    for index = 1, length do
      entries[index] = redis.call('LINDEX', inbox, index - 1)
      work = work + 1000 + #entries[index]
      if work > 500000 then break end
    end
    found[i] = {id, head[1], head[2], head[3], head[4], length, entries}
    if sample_size then
      local sample = redis.call('HRANDFIELD', key('followers', id), sample_size, 'WITHVALUES')
      local counts = redis.call('GET', key('counts', id))
      found[i][8], found[i][9] = sample, counts
      work = work + 100 * #sample + #(counts or '') / 10
    end
    if work > 500000 then break end
  end
  return found
end
