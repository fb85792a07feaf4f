local Server = require "spec.redis.server"
local commands = require "spec.history.commands"
local trials = require "spec.history.trials"
local tram = require "tram"

local SEED, SEEDS = tonumber(os.getenv "SEED") or 1, tonumber(os.getenv "SEEDS") or 5
local server

setup(function()
  server = Server.new()
  function commands.new_store() return (server:store()) end
end)
teardown(function() server:remove() end)

describe("random commands on a store give the results of a plain Lua model:", function()
  local ALL = { "var", "queue", "select", "table" }
  for _, containers in ipairs { { "var" }, { "queue" }, { "select" }, { "table" }, ALL } do
    local name = containers == ALL and "all" or containers[1]
    local function run(trial, ...)
      local needs = { "rollbacks", "second branches", "timeouts", ... }
      trials.run({ name = name, run = trial, containers = containers, needs = needs }, SEED, SEEDS)
    end
    it(name .. " alone", function() run(trials.alone) end)
    it(name .. " in a task", function() tram.run(run, trials.alone) end)
    it(name .. " in parallel", function() run(trials.parallel, "conflicts") end)
  end
end)
