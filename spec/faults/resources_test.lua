-- Threads and descriptors run out, and memory does while the module opens.
local faults = require "faults"
local harness = require "spec.faults.harness"
local scenarios = require "spec.faults.scenarios"
local sweep = require "spec.faults.sweep"
local tram = require "tram"

local function sweep_all(scenario, place, resource, dense)
  local plan = {
    scenario = scenario, place = place, resource = resource, is_atomic = true,
    dense = dense or math.huge, gap = 150,
  }
  assert(sweep.run(plan) > 0, "it never failed")
end

for name, scenario in harness.sorted(scenarios.lanes) do
  if name ~= "ordered_for" then
    harness.test(("lanes.%s runs out of threads"):format(name), function()
      sweep_all(scenario, sweep.on_thread, "threads")
    end)
  end
end

harness.test("an ordered loop makes do with the threads that it gets", function()
  local failures, refusals = sweep.run {
    scenario = scenarios.lanes.ordered_for, place = sweep.on_thread, resource = "threads",
    is_atomic = true, dense = math.huge,
  }
  assert(refusals > 0, "no thread was refused")
  assert(failures == 0, "it failed")
end)

local function step_a_loop(w)
  local loop = tram.loop()
  loop.release_ended()
  return { w.number:get(), select(2, loop.step()), type(loop.pollfd) }
end

harness.test("tram.loop runs out of descriptors", function()
  sweep_all(step_a_loop, sweep.in_lane, "descriptors")
end)

harness.test("tram.loop runs out of memory", function()
  sweep_all(step_a_loop, sweep.in_lane, "memory", 1)
end)

harness.test("tram.shared runs out of memory", function()
  local names, failures = 0, 0
  for _, count in ipairs { 1, math.maxinteger } do
    local refused
    for nth = 1, math.huge do
      names = names + 1
      local name, ok, result = "name " .. names
      refused, ok, result = faults.attempt("memory", nth, count, function()
        return tram.shared(name, tram.queue)
      end)
      if not ok then
        failures = failures + 1
        harness.mentions(result, "not enough memory", name)
      end
      local found = tram.shared(name, tram.queue)
      assert(found:put(1) and (not ok or found == result))
      if refused == 0 then break end
    end
  end
  assert(failures > 0, "it never failed")
  return names
end)

local OPENING = [[
  local refused, ok, problem = require("faults").attempt("memory", %d, %s, require, "tram")
  assert(ok or problem:find "not enough memory", problem)
  local tram = require "tram"
  local queue = tram.queue()
  queue:put { "usable" }
  collectgarbage()
  assert(queue:take()[1] == "usable")
  return refused
]]

harness.test("require runs out of memory, and works when tried again", function()
  local random = harness.random(harness.seed)
  for _, count in ipairs { "1", "nil" } do
    local nth = 1
    while faults.in_new_state(OPENING:format(nth, count)) ~= "0" do
      nth = nth + (harness.is_long and 1 or random(12))
      harness.tally("runs with a refusal", 1)
    end
    assert(nth > 1, "it never failed")
  end
end)

harness.finish()
