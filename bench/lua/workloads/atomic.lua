--- An operation is an uncontended transaction with two gets and two sets.
local timed = require "timed"

local BATCH = timed.BATCH

---@type bench.Workload
return function(contender, params)
  local atomic, a, b = contender.atomic, contender.var(0), contender.var(0)
  local function body()
    a:set(a:get() - 1)
    b:set(b:get() + 1)
  end

  local sample = timed.here(params.seconds, function(running)
    local transactions = 0
    repeat
      for _ = 1, BATCH do
        atomic(body)
      end
      transactions = transactions + BATCH
    until not running()
    return transactions
  end)

  local moved = contender.stores_nothing and 0 or sample.ops
  assert(atomic(function() return a:get() == -moved and b:get() == moved end), "wrong totals")
  return sample
end
