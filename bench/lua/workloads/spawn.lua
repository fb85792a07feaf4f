--- An operation starts a lane that has the standard libraries, and joins it.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local spawn = contender.spawner(function(n) return n + 1 end)
  return timed.here(params.seconds, function(running)
    local lanes = 0
    repeat
      assert(contender.join(spawn(lanes)) == lanes + 1, "a lane's result was wrong")
      lanes = lanes + 1
    until not running()
    return lanes
  end)
end
