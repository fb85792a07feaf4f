--- Makes garbage cycles of a kilobyte beside a live `container` of `count` items, one of which is
--- an object, so that the cycle collector has to go over it. An operation is one cycle.
local tram = require "tram"
local timed = require "timed"

local fillers = {
  queue = function(queue, _, item) queue:put(item) end,
  table = function(shared, i, item) shared[i] = item end,
}

---@type bench.Workload
return function(_, params)
  local container, text = tram[params.container](), ("x"):rep(1000)
  for i = 1, params.count do
    fillers[params.container](container, i, i == 1 and tram.var() or i)
  end
  local sample = timed.here(params.seconds, function()
    for _ = 1, params.count / 2 do
      local var = tram.var()
      var:set { var, text }
    end
    return params.count / 2
  end)
  if #container ~= params.count then error("an item was lost") end
  return sample
end
