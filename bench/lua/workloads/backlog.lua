--- `items` are put in an unbounded queue, and then taken. An operation is one item.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local queue, items = contender.queue(), params.items
  return timed.here(params.seconds, function()
    for i = 1, items do
      queue:put(i)
    end
    for i = 1, items do
      if queue:take() ~= i then error("an item was lost") end
    end
    return items
  end)
end
