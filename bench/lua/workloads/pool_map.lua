--- An operation is one item of a list, whose function takes `steps` steps of arithmetic. With no
--- `workers`, it is the plain loop.
local timed = require "timed"

local function work_of(steps)
  return function(n)
    for _ = 1, steps do n = (n * 31 + 7) % 1000003 end
    return n
  end
end

local function plain_map(f, list)
  local results = {}
  for i = 1, #list do results[i] = f(list[i]) end
  return results
end

---@type bench.Workload
return function(contender, params)
  local work, list = work_of(params.steps), {}
  for i = 1, params.items do list[i] = i end
  local map = params.workers and contender.mapper(params.workers) or plain_map
  local results = map(work, list)
  local sample = timed.here(params.seconds, function(running)
    local items = 0
    repeat
      results, items = map(work, list), items + #list
    until not running()
    return items
  end)
  for i = 1, #list do assert(results[i] == work(i), "a result was wrong") end
  return sample
end
