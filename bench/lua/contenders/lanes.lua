--- LuaLanes 3 or 4. A change to a linda wakes all who wait on it, so, as its manual advises, each
--- queue and each lock has its own. The timer lane, which no workload needs, is left out.
local lanes = require("lanes").configure { with_timers = false }

---@type bench.Contender
local contender = { version = lanes.ABOUT.version }

-- From version 4, `join` and `get` give a status before their values.
local FIRST_VALUE = tonumber(contender.version:match("%d+")) >= 4 and 2 or 1

-- Version 3 deadlocks if the collector frees a linda during a call on another, so all are kept.
local lindas = {}

local function new_linda()
  lindas[#lindas + 1] = lanes.linda()
  return lindas[#lindas]
end

local unpack = table.unpack

local function receive_batch(linda, count)
  if FIRST_VALUE == 2 then return linda:receive_batched("items", 1, count) end
  return linda:receive(linda.batched, "items", 1, count)
end

function contender.spawner(f)
  return lanes.gen("*", f) -- with the standard libraries, as a lane of Tram's is
end

function contender.join(lane)
  local results = { lane:join() }
  if results[1] == nil then error(results[2], 0) end
  return results[FIRST_VALUE]
end

function contender.queue(capacity)
  local linda = new_linda()
  linda:limit("items", capacity)
  return {
    put = function(_, item) linda:send("items", item) end,
    take = function()
      local _, item = linda:receive("items")
      return item
    end,
    put_all = function(_, list) linda:send("items", unpack(list)) end,
    take_many = function(_, count) return { select(2, receive_batch(linda, count)) } end,
  }
end

-- Each map has lanes of its own, which take the numbers of items from one queue.
function contender.mapper(workers)
  local numbers = new_linda()
  local spawn = lanes.gen("*", function(f, list)
    local results = {}
    while true do
      local _, i = numbers:receive("next")
      if i > #list then return results end
      results[i] = f(list[i])
    end
  end)
  return function(f, list)
    local started, results = {}, {}
    for i = 1, workers do started[i] = spawn(f, list) end
    for i = 1, #list + workers do numbers:send("next", i) end
    for _, lane in ipairs(started) do
      for i, result in pairs(contender.join(lane)) do results[i] = result end
    end
    return results
  end
end

function contender.bank(count)
  local accounts, lock = new_linda(), lanes.genlock(new_linda(), "lock", 1)
  for i = 1, count do
    accounts:set(i, 0)
  end
  local function balance(account) return (select(FIRST_VALUE, accounts:get(account))) end
  local function transfer(from, to)
    lock(1)
    accounts:set(from, balance(from) - 1)
    accounts:set(to, balance(to) + 1)
    lock(-1)
  end
  return { transfer = transfer, balance = balance }
end

return contender
