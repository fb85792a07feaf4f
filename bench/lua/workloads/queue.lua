--- Producers and consumers on one bounded queue. An operation is one item put and taken.
---
--- Parameters: `producers`, `consumers` and `capacity`; `item=table` sends three-field tables in
--- place of integers; `take=atomic` takes inside `atomic`, and reports how many `bodies` ran.
local timed = require "timed"

local BATCH = timed.BATCH
local STOP = false

local function producer(queue, tables)
  return function(running)
    local items, sum = 0, 0
    repeat
      for i = items + 1, items + BATCH do
        queue:put(tables and { id = i, name = "item", weight = 0.5 } or i)
        sum = sum + i
      end
      items = items + BATCH
    until not running()
    return { items = items, sum = sum }
  end
end

local function consumer(queue, tables, atomic)
  return function()
    local items, sum, bodies = 0, 0, 0
    local function body()
      bodies = bodies + 1
      return queue:take()
    end
    while true do
      local item
      if atomic then
        item = atomic(body)
      else
        item = queue:take()
      end
      if item == STOP then return { items = items, sum = sum, bodies = bodies } end
      if tables then
        if item.name ~= "item" or item.weight ~= 0.5 then error("an item was damaged") end
        item = item.id
      end
      items, sum = items + 1, sum + item
    end
  end
end

---@type bench.Workload
return function(contender, params)
  local producers, consumers = params.producers or 1, params.consumers or 1
  local queue = contender.queue(params.capacity or 128)
  local tables = params.item == "table"
  local atomic = params.take == "atomic" and assert(contender.atomic, "it has no transactions")

  local jobs = {}
  for i = 1, producers + consumers do
    jobs[i] = i <= producers and producer(queue, tables) or consumer(queue, tables, atomic)
  end
  local join, sample = timed.in_lanes(contender, params.seconds, jobs)

  local sum_put = 0
  for i = 1, producers do
    local tally = join(i)
    sample.ops, sum_put = sample.ops + tally.items, sum_put + tally.sum
  end
  for _ = 1, consumers do
    queue:put(STOP)
  end
  local taken, sum_taken, bodies = 0, 0, 0
  for i = producers + 1, #jobs do
    local tally = join(i)
    taken, sum_taken, bodies = taken + tally.items, sum_taken + tally.sum, bodies + tally.bodies
  end

  assert(taken == sample.ops and sum_taken == sum_put, "items were lost or repeated")
  if atomic then sample.bodies = bodies end
  return sample
end
