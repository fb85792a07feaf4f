--- One transaction blocks on `count` things in some `way`, and is woken by the last of them. An
--- operation is one of those things.
local tram = require "tram"
local timed = require "timed"

local unpack = rawget(table, "unpack") or rawget(_G, "unpack")

--- Each branch of a choice returns once its variable is positive.
local branches = {
  retry = function(var) return var:get() > 0 or tram.retry() end,
  await = function(var) return var:get() > 0 or tram.await(var) end,
  wait_until = function(var) return var:wait_until(">", 0) end,
  within = function(var) return tram.within(3600, var.wait_until, var, ">", 0) end,
  wait_pred = function(var) tram.wait_pred(function() return var:get() > 0 end) end,
  overdraw = function(var)
    var:add(-1)
    tram.wait_pred(function() return var:get() >= 0 end)
  end,
}

---@type bench.Workload
return function(_, params)
  local vars, choice, branch = {}, {}, branches[params.way]
  for i = 1, params.count do
    vars[i] = tram.var(0)
    choice[i] = function() return i, branch(vars[i]) end
  end

  local function round()
    vars[#vars]:set(0)
    tram.go(vars[1].set, vars[#vars], 1)
    if tram.or_else(unpack(choice)) ~= #vars then error("the wrong branch was taken") end
  end

  return timed.here(params.seconds, function(running)
    local ops = 0
    repeat
      tram.run(round)
      ops = ops + #vars
    until not running()
    return ops
  end)
end
