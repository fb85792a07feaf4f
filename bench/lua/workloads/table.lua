--- An operation reads a shared table by a string key, outside any transaction. For a contender
--- without tables, it is a call of a variable's `get`.
---
--- Parameters: `keys`, the size of the table; `access=churn` replaces its oldest key with a new one
--- in place of a read.
local timed = require "timed"

local BATCH = timed.BATCH

local function read_var(var)
  return function(running)
    local reads, sum = 0, 0
    repeat
      for _ = 1, BATCH do
        sum = sum + var:get()
      end
      reads = reads + BATCH
    until not running()
    assert(sum == 0, "a read was wrong")
    return reads
  end
end

--- The keys are taken a batch at a time, so that the loop costs little beside the reads.
local function read_table(shared, keys)
  assert(keys % BATCH == 0, "the keys must be a multiple of " .. BATCH)
  local names = {}
  for i = 1, keys do
    names[i] = "field_" .. i
    shared[names[i]] = i
  end
  return function(running)
    local reads = 0
    repeat
      local first, sum = reads % keys + 1, 0
      for i = first, first + BATCH - 1 do
        sum = sum + shared[names[i]]
      end
      if sum ~= BATCH * (2 * first + BATCH - 1) / 2 then error("a read was wrong") end
      reads = reads + BATCH
    until not running()
    return reads
  end
end

local function churn_table(shared, keys)
  for i = 1, keys do
    shared[i] = true
  end
  return function(running)
    local removed = 0
    repeat
      for i = removed + 1, removed + BATCH do
        shared[i], shared[i + keys] = nil, true
      end
      removed = removed + BATCH
    until not running()
    assert(not shared[removed] and shared[removed + 1] and shared[removed + keys], "wrong keys")
    return removed
  end
end

---@type bench.Workload
return function(contender, params)
  if not contender.table then return timed.here(params.seconds, read_var(contender.var(0))) end
  local prepare = params.access == "churn" and churn_table or read_table
  return timed.here(params.seconds, prepare(contender.table(), params.keys or 1024))
end
