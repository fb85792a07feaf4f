--- An operation is one of `count` lanes, or with `jobs` one of that many jobs, that are all started
--- before any may end, and then joined.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local count, gate = params.count, contender.queue()
  local function pass(n) return gate:take() and n end
  local pool = params.jobs and contender.pool(2, count)
  local start = pool and function(n) return pool:submit(pass, n) end or contender.spawner(pass)
  return timed.here(params.seconds, function()
    local started = {}
    for i = 1, count do started[i] = start(i) end
    for _ = 1, count do gate:put(true) end
    for i = 1, count do assert(contender.join(started[i]) == i, "a result was wrong") end
    return count
  end)
end
