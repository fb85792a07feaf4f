--- Tram.
local tram = require "tram"

---@type bench.Contender
local contender = { queue = tram.queue, atomic = tram.atomic, var = tram.var }
contender.table = tram.table
contender.run, contender.go, contender.sleep = tram.run, tram.go, tram.sleep

function contender.spawner(f)
  return function(...) return tram.spawn(f, ...) end
end

contender.pool = tram.pool

function contender.mapper(workers)
  local pool = tram.pool(workers)
  return function(f, list) return pool:map(f, list) end
end

function contender.join(lane)
  local ok, result, traceback = lane:join()
  if not ok then error(traceback or result, 0) end
  return result
end

local function move(from, to)
  from:set(from:get() - 1)
  to:set(to:get() + 1)
end

function contender.bank(count)
  local accounts, atomic = {}, tram.atomic
  for i = 1, count do
    accounts[i] = tram.var(0)
  end
  return {
    transfer = function(from, to) atomic(move, accounts[from], accounts[to]) end,
    balance = function(account) return accounts[account]:get() end,
  }
end

return contender
