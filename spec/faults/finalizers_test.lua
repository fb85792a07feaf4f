-- Every scenario from finalizers, which a collector that never rests runs in the middle of others.
local harness = require "spec.faults.harness"
local scenarios = require "spec.faults.scenarios"
local tram = require "tram"
local world = require "spec.faults.world"

local cases = {}
for group, members in harness.sorted(scenarios) do
  for name, scenario in harness.sorted(members) do
    local w = world.new()
    local result = world.show(scenario(w))
    cases[#cases + 1] =
      { name = name, group = group, scenario = scenario, result = result, state = world.state(w) }
  end
end

local function judge(run)
  local case = run.case
  if not run.ok then
    local refusal = case.group == "tasks" and "cannot be called from a finalizer"
      or case.name == "collect" and "cannot be called inside a transaction"
    return harness.mentions(run.result, run.is_finalizer and refusal or "^$", case.name)
  end
  harness.equal(world.show(run.result), case.result, case.name)
  harness.equal(world.state(run.world), case.state, case.name)
end

local function perform(run) run.ok, run.result = pcall(run.case.scenario, run.world) end

local in_body = false

--- An object that lets go of its successor, so that `inner` runs in the nth collection from now.
local function fuse(length, inner)
  setmetatable({}, { __gc = function()
    if length > 1 then return fuse(length - 1, inner) end
    inner.interrupted_body = in_body
    perform(inner)
  end })
end

--- Allocates in a body that is then undone, which must not undo what the finalizer did.
local function undone_body(inner)
  local touched = tram.var(0)
  local _, problem = pcall(tram.atomic, function()
    in_body = true
    while inner.ok == nil do touched:set(world.parcel(touched)) end
    error("undone", 0)
  end)
  in_body = false
  harness.equal(problem, "undone", "the interrupted body")
  harness.equal(touched:get(), 0, "the interrupted body")
end

local function exercise(...)
  local random, interrupted = harness.random(harness.seed), 0
  for round = 1, harness.is_long and 12 or 2 do
    for _, case in ipairs(cases) do
      local inner = { case = case, world = world.new(), is_finalizer = true }
      local outer = { case = cases[random(#cases)], world = world.new() }
      -- A finalizer's calls join an irrevocable transaction, in which they cannot block.
      local is_paired = round % 2 == 0 and outer.case.name ~= "irrevocable"
      collectgarbage(...)
      fuse(random(2), inner)
      if is_paired then
        perform(outer)
        while inner.ok == nil do collectgarbage() end
      else
        undone_body(inner)
      end
      collectgarbage("incremental", 200, 100, 13)
      judge(inner)
      if is_paired then judge(outer) end
      interrupted = interrupted + (inner.interrupted_body and 1 or 0)
      harness.tally("scenarios from a finalizer", 1)
    end
  end
  assert(interrupted > 0, "no finalizer ran inside a body")
end

harness.test("finalizers may call anything, under incremental collection", function()
  exercise("incremental", 4, 1000, 10)
end)

harness.test("finalizers may call anything, under generational collection", function()
  exercise("generational", 1, 4)
end)

harness.test("finalizers may call anything while their lane closes", function()
  for _, case in ipairs(cases) do
    local w, verdict = world.new(), tram.promise()
    assert(tram.spawn(function(scenario)
      local function finalize()
        local ok, result = pcall(scenario, w)
        verdict:resolve(ok, ok and world.show(result) or result)
      end
      package.loaded.last = setmetatable({}, { __gc = finalize })
    end, case.scenario):join())
    local _, ok, result = assert(verdict:join(0))
    if ok then
      harness.equal(result, case.result, case.name)
      harness.equal(world.state(w), case.state, case.name)
    else
      local refusal = case.group == "tasks" and "from a finalizer" or "is closing"
      harness.mentions(result, refusal, case.name)
    end
  end
end)

harness.finish()
