-- Every function, method and metamethod, with wrong arguments.
local fuzzer = require "spec.faults.fuzzer"
local harness = require "spec.faults.harness"
local tram = require "tram"
local world = require "spec.faults.world"

local function in_transaction(f, ...) return pcall(tram.within, 0, f, ...) end

local function in_task(...)
  return tram.run(function(...)
    local task = tram.go(pcall, ...)
    coroutine.yield()
    task:cancel()
    local ended, ok, problem = task:join()
    if ended then return ok, problem end
    return false, ok
  end, ...)
end

local places = {
  ["in a transaction"] = in_transaction,
  ["in a task"] = in_task,
  ["in a task's transaction"] = function(...) return in_task(tram.atomic, ...) end,
}

local function fuzz(place) return fuzzer.run(place, world.with_everything()) end

for where, place in harness.sorted(places) do
  harness.test("wrong arguments " .. where, function() harness.tally("calls", fuzz(place)) end)
end

harness.test("wrong arguments outside both", function()
  local ready = tram.promise()
  local lane = tram.spawn(function()
    local rest = world.with_everything()
    -- Having caught its cancellation, the lane raises wherever it would block.
    pcall(function()
      ready:resolve()
      tram.sleep(math.huge)
    end)
    return require("spec.faults.fuzzer").run(pcall, rest)
  end)
  ready:join()
  lane:cancel()
  harness.tally("calls", select(2, assert(lane:join())))
end)

harness.finish()
