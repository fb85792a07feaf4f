--- An operation is one item of a map of `count` objects, whose class holds a table of that size.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local pool, names, objects, Class = contender.pool(2), {}, {}, {}
  Class.__index = Class
  function Class:name() return names[self.id] end
  for i = 1, params.count do names[i], objects[i] = i, setmetatable({ id = i }, Class) end
  local function name_of(object) return object:name() end

  return timed.here(params.seconds, function(running)
    local items = 0
    repeat
      assert(pool:map(name_of, objects)[#objects] == #objects, "a name was wrong")
      items = items + #objects
    until not running()
    return items
  end)
end
