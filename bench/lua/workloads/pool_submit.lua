--- An operation submits a trivial job to two workers, and joins the one `flight` before it.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local flight, join = params.flight, contender.join
  local pool, jobs = contender.pool(2, flight), {}
  local function double(n) return 2 * n end
  for i = 1, flight do jobs[i] = pool:submit(double, i) end
  return timed.here(params.seconds, function(running)
    local joined = 0
    repeat
      for i = 1, flight do
        if join(jobs[i]) ~= 2 * (joined + i) then error("a job's result was wrong") end
        jobs[i] = pool:submit(double, joined + flight + i)
      end
      joined = joined + flight
    until not running()
    return joined
  end)
end
