--- A stored function that computes in a pool, while Tarantool's one thread serves other fibers.
---
---     tarantool examples/hosts/tarantool/app.lua 127.0.0.1:3301
---     require("net.box").connect("127.0.0.1:3301"):call("steps", { 27 })  -- from a client
require "tram.tarantool"
local tram = require "tram"

box.cfg { listen = arg[1] }
box.once("schema", function()
  box.schema.space.create("steps"):create_index "number"
  box.schema.func.create("steps", { setuid = true })
  box.schema.user.grant("guest", "execute", "function", "steps")
end)

-- By name, so that loading this file again makes no second pool.
local pool = tram.shared("pool", tram.pool)

--- How many steps Collatz's rule takes from `n` to 1. A 64-bit integer crosses as it is.
local function count_steps(n)
  local count = 0
  while n > 1 do n, count = n % 2 == 0 and n / 2 or 3 * n + 1, count + 1 end
  return count
end

function steps(n) -- luacheck: globals steps
  local known = box.space.steps:get(n)
  if known then return known[2] end
  local ok, count = pool:submit(count_steps, require("ffi").cast("uint64_t", n)):join()
  assert(ok, count)
  box.space.steps:replace { n, count } -- a write yields, so it must not be in a transaction's body
  return count
end
