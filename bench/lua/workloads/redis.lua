--- Processes work on a server that the run starts for itself. By `shape`, an operation is a put and
--- a take; an item that goes from one process to the other; or a transfer between two accounts.
package.path = (arg[0]:match "^(.*/)" or "") .. "../../?.lua;" .. package.path
local Server = require "spec.redis.server"
local process = require "redis_process"
local tram = require "tram"

local shapes = {}

function shapes.queue(client, running)
  local count = 0
  while running() do
    count = count + 1
    client.put(count)
    assert(client.take() == count, "an item was wrong")
  end
  return count
end

function shapes.pipe(client, running, number)
  local count = 0
  if number == 1 then
    while running() do
      count = count + 1
      client.put(count)
    end
    client.put(0)
    return 0
  end
  while true do
    local item = client.take()
    if item == 0 then return count end
    count = count + 1
    assert(item == count, "an item was wrong")
  end
end

--- Each goes from an odd account to an even one, so the even ones add up to their number.
function shapes.transfer(client, running, number, accounts)
  local count, pairs_of = 0, math.floor(accounts / 2)
  math.randomseed(number)
  while running() do
    client.transfer(2 * math.random(pairs_of) - 1, 2 * math.random(pairs_of))
    count = count + 1
  end
  return count
end

local function work(contender, params, server, number)
  local client = contender.connect(server.port, params.accounts or 0)
  server:call("RPUSH", "ready", number)
  local deadline = tonumber(server:call("BLPOP", "go", 0)[2])
  local count = shapes[params.shape](client, function() return tram.now() < deadline end, number,
                                     params.accounts)
  server:call("RPUSH", "done", count)
end

local function measure(contender, params, server)
  local children, ops = {}, 0
  for number = 1, params.processes do
    children[number] = process.fork()
    if children[number] == 0 then
      local ok, problem = pcall(work, contender, params, server, number)
      if not ok then io.stderr:write(tostring(problem), "\n") end
      process.exit(ok and 0 or 1)
    end
  end
  for _ = 1, #children do assert(server:call("BLPOP", "ready", 5), "a process did not start") end
  local began, go = tram.now(), { "RPUSH", "go" }
  for i = 1, #children do go[i + 2] = began + params.seconds end
  server:call((rawget(table, "unpack") or rawget(_G, "unpack"))(go))
  for _ = 1, #children do
    ops = ops + tonumber(server:call("BLPOP", "done", params.seconds + 5)[2])
  end
  local seconds = tram.now() - began
  for _, child in ipairs(children) do assert(process.wait(child) == 0, "a process failed") end

  local client, sums = contender.connect(server.port, params.accounts or 0), { [0] = 0, 0 }
  for i = 1, params.accounts or 0 do sums[i % 2] = sums[i % 2] + client.balance(i) end
  assert(not params.accounts or sums[0] == ops and sums[1] == -ops, "the balances are wrong")
  return { ops = ops, seconds = seconds }
end

---@type bench.Workload
return function(contender, params)
  local server = Server.new()
  local ok, sample = pcall(measure, contender, params, server)
  server:remove()
  return ok and sample or error(sample, 0)
end
