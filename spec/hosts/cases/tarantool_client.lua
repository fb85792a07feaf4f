-- tarantool tarantool_client.lua ADDRESS FIRST: prints the steps of a thousand numbers, in all.
local fiber = require "fiber"
local server, first = require("net.box").connect(arg[1]), tonumber(arg[2])
local sums, total = fiber.channel(), 0
for start = first, first + 999, 50 do
  fiber.new(function()
    local sum = 0
    for n = start, start + 49 do sum = sum + server:call("steps", { n }) end
    sums:put(sum)
  end)
end
for _ = 1, 20 do total = total + assert(sums:get(30)) end
print(total)
os.exit(0)
