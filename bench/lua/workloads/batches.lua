--- A producer and a consumer move integers `size` at a time. An operation is one item.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local size = params.size or 50
  local queue = contender.queue(8 * size)

  local function producer(running)
    local batch, items = {}, 0
    repeat
      for _ = 1, 8 do
        for i = 1, size do batch[i] = items + i end
        queue:put_all(batch)
        items = items + size
      end
    until not running()
    for i = 1, size do batch[i] = 0 end
    queue:put_all(batch)
    return items
  end

  local function consumer()
    local items = 0
    while true do
      local batch = queue:take_many(size)
      if batch[1] == 0 then return items end
      for i = 1, #batch do
        if batch[i] ~= items + i then error("an item was out of place") end
      end
      items = items + #batch
    end
  end

  local join, sample = timed.in_lanes(contender, params.seconds, { producer, consumer })
  sample.ops = join(1)
  assert(join(2) == sample.ops, "items were lost")
  return sample
end
