-- Each allocation of each call fails in turn.
local harness = require "spec.faults.harness"
local scenarios = require "spec.faults.scenarios"
local sweep = require "spec.faults.sweep"
local tram = require "tram"
local world = require "spec.faults.world"

for _, group in ipairs { "atomic", "staged", "tasks" } do
  for name, scenario in harness.sorted(scenarios[group]) do
    harness.test(("%s.%s runs out of memory"):format(group, name), function()
      local failures = sweep.run {
        scenario = scenario, place = sweep.on_thread, resource = "memory",
        is_atomic = group == "atomic", dense = harness.is_long and math.huge or 1, gap = 12,
      }
      assert(failures > 0, "it never failed")
    end)
  end
end

harness.test("the scenarios make every call", function()
  local made = {}
  local function note() made[debug.getinfo(2, "f").func] = true end
  local function watch(f)
    return function(...)
      debug.sethook(note, "c")
      return f(...)
    end
  end
  local run = tram.run
  made[tram.loop] = true -- in resources_test.lua
  for _, group in pairs(scenarios) do
    for _, scenario in pairs(group) do
      tram.run = function(f) return run(watch(f)) end
      watch(scenario)(world.new())
      debug.sethook()
      tram.run = run
    end
  end
  for name, found in harness.sorted(world.calls(world.with_everything())) do
    local is_hook = name:find ":__gc$" or name:find ":__lanes"
    assert(made[found.call] or is_hook, name .. " has no scenario")
  end
end)

harness.finish()
