-- Memory runs out in a lane that has loaded nothing yet, and while lanes start and end.
local harness = require "spec.faults.harness"
local scenarios = require "spec.faults.scenarios"
local sweep = require "spec.faults.sweep"

local pick = harness.random(harness.seed)

for group, members in harness.sorted(scenarios) do
  local starts_lanes = group == "lanes"
  for name, scenario in harness.sorted(members) do
    if harness.is_long or starts_lanes or pick(8) == 1 then
      harness.test(("%s.%s runs out of memory with lanes"):format(group, name), function()
        sweep.run {
          scenario = scenario, place = starts_lanes and sweep.on_thread or sweep.in_lane,
          resource = "memory", is_atomic = group == "atomic", dense = harness.is_long and 12 or 1,
          gap = harness.is_long and 24 or 120,
        }
      end)
    end
  end
end

harness.finish()
