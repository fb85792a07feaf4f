--- compare.lua SEED SEEDS [TRIAL]: compares containers with their model, and prints the counts.
local trials = require "spec.history.trials"

local first, seeds, total = assert(tonumber(arg[1])), assert(tonumber(arg[2])), {}
for _, trial in ipairs(trials.all) do
  if not arg[3] or arg[3] == trial.name then
    local ok, met = pcall(trials.run, trial, first, seeds)
    if not ok then
      print(met)
      os.exit(1)
    end
    for event, count in pairs(met) do total[event] = (total[event] or 0) + count end
  end
end

local events = {}
for event in pairs(total) do events[#events + 1] = event end
assert(#events > 0, "there is no such trial")
table.sort(events)
for i, event in ipairs(events) do events[i] = ("%d %s"):format(total[event], event) end
print(table.concat(events, ", "))
