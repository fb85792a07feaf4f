--- Runs a scenario again and again, with a later request refused each time.
local faults = require "faults"
local harness = require "spec.faults.harness"
local tram = require "tram"
local world = require "spec.faults.world"

local sweep = {}

local CAUSES = {
  memory = "not enough memory",
  threads = "cannot start a thread.*temporarily unavailable",
  descriptors = "cannot make a descriptor.*[Ff]ile",
}

--- One run; then, if it failed without effect, another with nothing refused.
local function trial(plan, w, nth, count)
  local refused, ok, result = faults.attempt(plan.resource, nth, count, plan.scenario, w)
  local state = faults.on_new_thread(world.state, w)
  if not ok then
    assert(tostring(result):find(CAUSES[plan.resource]), "wrong error: " .. tostring(result))
    if state ~= plan.before then
      assert(not plan.is_atomic, "it failed, but changed the world to " .. state)
      return refused, ok, plan.result, state
    end
    result = plan.scenario(w)
    state = faults.on_new_thread(world.state, w)
  end
  return refused, ok, world.show(result), state
end

--- In a state that has loaded everything, but on a thread whose logs have yet to grow.
function sweep.on_thread(...) return faults.on_new_thread(trial, ...) end

--- In a state that has loaded nothing.
function sweep.in_lane(...)
  faults.exempt(true)
  local outcome = table.pack(tram.spawn(trial, ...):join())
  faults.exempt(false)
  return select(2, assert(table.unpack(outcome, 1, outcome.n)))
end

---@class Plan
---@field scenario fun(w: table): any
---@field place function     sweep.on_thread or sweep.in_lane
---@field resource "memory"|"threads"|"descriptors"
---@field is_atomic boolean
---@field dense integer      each of so many first requests is refused; later ones, at random
---@field gap? integer       the longest step between those

---@param plan Plan
---@return integer failures, integer refusals
function sweep.run(plan)
  local sample, random, failures, refusals = world.new(), harness.random(harness.seed), 0, 0
  local known = { scenario = plan.scenario, resource = plan.resource, is_atomic = plan.is_atomic }
  known.before = world.state(sample)
  known.result = world.show(plan.scenario(sample))
  local after = world.state(sample)
  for _, only in ipairs { true, false } do
    local nth = 1
    repeat
      local where = ("request %d%s"):format(nth, only and "" or " and all after")
      if os.getenv "VERBOSE" then io.stderr:write(where, "\n") end
      local ran, refused, ok, result, state =
        pcall(plan.place, known, world.new(), nth, only and 1 or nil)
      assert(ran, where .. ": " .. tostring(refused))
      harness.equal(result, known.result, where)
      harness.equal(state, after, where)
      assert(ok or refused > 0, "it failed with nothing refused")
      failures, refusals = failures + (ok and 0 or 1), refusals + refused
      harness.tally("runs with a refusal", refused > 0 and 1 or 0)
      nth = nth + (nth < plan.dense and 1 or random(plan.gap))
    until refused == 0
  end
  harness.tally("of which raised", failures)
  return failures, refusals
end

return sweep
