--- An operation is a map of 500 lookups in a table of `keys`, which its function has as an upvalue.
--- With `copies`, it is instead one job for each worker, which is given that table.
local timed = require "timed"

local WORKERS, LOOKUPS = 2, 500

---@type bench.Workload
return function(contender, params)
  local pool, dictionary, words = contender.pool(WORKERS), {}, {}
  for i = 1, params.keys do dictionary["w" .. i] = i end
  for i = 1, LOOKUPS do words[i] = "w" .. i end
  local function look_up(word) return dictionary[word] end

  local function by_map() return pool:map(look_up, words)[LOOKUPS] end
  local function by_copies()
    local jobs = {}
    for i = 1, WORKERS do jobs[i] = pool:submit(look_up, words[LOOKUPS]) end
    for i = 1, WORKERS do jobs[i] = contender.join(jobs[i]) end
    return jobs[WORKERS]
  end

  return timed.here(params.seconds, function(running)
    local operations = 0
    repeat
      assert((params.copies and by_copies or by_map)() == LOOKUPS, "a lookup was wrong")
      operations = operations + 1
    until not running()
    return operations
  end)
end
