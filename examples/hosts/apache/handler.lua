--- Apache makes a Lua state for each request, and then closes it. The pool belongs to the process,
--- so what its workers have loaded or worked out is still there for the next request.
local tram = require "tram"

local pool = tram.shared("pool", function()
  return tram.pool { size = 2, detach = true, globals = { known = { [0] = 0, 1 } } }
end)
local served = tram.shared("served", function() return tram.var(0) end)

-- luacheck: globals known
local function fibonacci(n)
  for i = #known + 1, n do known[i] = known[i - 1] + known[i - 2] end
  return known[n]
end

--- GET /handler.lua?n=N gives the Nth Fibonacci number, and the number of this request.
function handle(request) -- luacheck: globals handle
  local n = math.tointeger(tonumber(request:parseargs().n or "") or -1)
  if not (n and n >= 0 and n <= 92) then return 400 end
  local _, number = assert(pool:submit(fibonacci, n):join())
  request.content_type = "text/plain"
  request:puts(number, " ", served:add(1), "\n")
  return apache2.OK
end
