local trials = require "spec.history.trials"

local SEED = tonumber(os.getenv "SEED") or 1

describe("random commands give the results of a plain Lua model:", function()
  for _, trial in ipairs(trials.all) do
    it(trial.name, function()
      trials.run(trial, SEED, 3)
    end)
  end
end)
