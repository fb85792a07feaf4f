--- The workload `atomic`, while `sleepers` tasks of another lane each wait on a variable of their
--- own.
local atomic = require "workloads.atomic"

---@type bench.Workload
return function(contender, params)
  local run, go, vars, asleep = contender.run, contender.go, {}, contender.queue(1)
  for i = 1, params.sleepers do
    vars[i] = contender.var(0)
  end
  local lane = contender.spawner(function()
    local woken = 0
    local function sleep_on(var)
      var:wait_until("==", 1)
      woken = woken + 1
    end
    run(function()
      for _, var in ipairs(vars) do
        go(sleep_on, var)
      end
      coroutine.yield()
      asleep:put(woken == 0)
    end)
    return woken
  end)()
  assert(asleep:take(), "a sleeper woke too soon")

  local sample = atomic(contender, params)
  for _, var in ipairs(vars) do
    var:set(1)
  end
  assert(contender.join(lane) == #vars, "a sleeper did not wake")
  return sample
end
