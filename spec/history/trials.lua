--- The comparisons of Tram's containers with their model. Each runs one seed, counts what it met in
--- `met`, and raises if the two differ.
local tram = require "tram"
local commands = require "spec.history.commands"
local programs = require "spec.history.programs"
local support = require "spec.lua.support"

local trials = {}

local MARKS = { undone = "rollbacks", ["else "] = "second branches", timeout = "timeouts" }

local function count(met, event, amount) met[event] = (met[event] or 0) + (amount or 1) end

local function note(met, seen)
  count(met, "programs")
  for mark, event in pairs(MARKS) do
    if seen:find(mark, 1, true) then count(met, event) end
  end
end

--- Runs one program on both, and returns the model's next state.
local function compare(program, world, state, met)
  local expected, after = programs.predict(program, state, 1)
  local seen = programs.run(program, world)
  if seen ~= expected then
    error(("differs from the model: %s\n  in   %s\n  saw  %s\n  not  %s"):format(
      programs.describe(program), programs.show(state), seen, expected), 0)
  end
  note(met, seen)
  return after
end

---@param containers string[]
function trials.alone(seed, met, containers)
  local random, world, state = programs.random(seed), commands.new_world()
  for _ = 1, 40 do state = compare(programs.new(random, containers, 0), world, state, met) end
end

-- In parallel -------------------------------------------------------------------------------------

local LANES, PROGRAMS_EACH = 3, 15
local PAUSE, TIMEOUT = 1e-4, 3e-4

--- Looks for an order of all the lanes' programs that keeps to real time, and in which the model
--- sees what they saw (Wing and Gong, "Testing and Verifying Concurrent Objects").
local function can_explain(logs, positions, state, tried)
  local id = table.concat(positions, ",") .. programs.show(state)
  if tried[id] then return false end
  tried[id] = true
  local first_end = math.huge
  for lane, log in ipairs(logs) do
    local entry = log[positions[lane]]
    if entry then first_end = math.min(first_end, entry.ended) end
  end
  for lane, log in ipairs(logs) do
    local entry = log[positions[lane]]
    if entry and entry.began <= first_end then
      local expected, after = programs.predict(entry.program, state, lane)
      positions[lane] = positions[lane] + 1
      if expected == entry.seen and can_explain(logs, positions, after, tried) then return true end
      positions[lane] = positions[lane] - 1
    end
  end
  return first_end == math.huge
end

local function describe_logs(logs)
  local lines = {}
  for lane, log in ipairs(logs) do
    for _, entry in ipairs(log) do
      lines[#lines + 1] = ("  %.6f to %.6f, lane %d: %s => %s"):format(
        entry.began, entry.ended, lane, programs.describe(entry.program), entry.seen)
    end
  end
  table.sort(lines)
  return table.concat(lines, "\n")
end

--- A lane's part. It stays to the end, since a lane that ends gives up its locks.
function trials.play(lane, seed, containers, world, barrier)
  local random, log = programs.random(seed * LANES + lane), {}
  for i = 1, PROGRAMS_EACH do log[i] = { program = programs.new(random, containers, TIMEOUT) } end
  assert(barrier:wait(support.PATIENCE))
  for _, entry in ipairs(log) do
    entry.began = tram.now()
    entry.seen = programs.run(entry.program, world, PAUSE)
    entry.ended = tram.now()
  end
  assert(barrier:wait(support.PATIENCE))
  return log
end

---@param containers string[]
function trials.parallel(seed, met, containers)
  local logs, positions, world, state = nil, {}, commands.new_world()
  local stats = support.stats_of(function()
    logs = support.finish_each(support.spawn_each(LANES, function(...)
      return require("spec.history.trials").play(...)
    end, seed, containers, world, tram.barrier(LANES)))
  end)
  count(met, "conflicts", stats.aborts)
  for lane, log in ipairs(logs) do
    positions[lane] = 1
    for _, entry in ipairs(log) do note(met, entry.seen) end
  end
  if not can_explain(logs, positions, state, {}) then
    error("no order explains what the lanes saw:\n" .. describe_logs(logs), 0)
  end
end

-- Those whose waits are no part of a transaction --------------------------------------------------

local function expect_woken(woken, ids)
  local seen = {}
  for i = 1, #ids do seen[i] = woken:take(support.PATIENCE) end
  table.sort(seen)
  table.sort(ids)
  if programs.show(seen) ~= programs.show(ids) or #woken > 0 then
    error(("woke the wrong waiters: %s, not %s"):format(programs.show(seen), programs.show(ids)), 0)
  end
end

--- Tasks wait on a cond, and random programs notify it.
function trials.cond(seed, met)
  local random, lifo = programs.random(seed), seed % 2 == 0
  local world, state = commands.new_world(lifo)
  local entered, woken = tram.queue(), tram.queue()

  local function add_waiter(id, priority)
    tram.go(tram.atomic, function()
      entered:put(id)
      world.cond:wait(function() woken:put(id) end, nil, priority)
    end)
    assert(entered:take(support.PATIENCE))
    table.insert(state.waiters, lifo and 1 or #state.waiters + 1, { id = id, priority = priority })
  end

  local ok, problem
  tram.run(function()
    ok, problem = pcall(function()
      for id = 1, 40 do
        add_waiter(id, random(4))
        if random(3) == 1 then
          state = compare(programs.new(random, { "cond" }, 0), world, state, met)
          count(met, "notifications", #state.notified)
          expect_woken(woken, state.notified)
          state.notified = {}
        end
      end
    end)
    world.cond:notify_all()
  end)
  if not ok then error(problem, 0) end
  if #woken ~= #state.waiters then error("woke the wrong waiters: some were lost", 0) end
end

--- Parties arrive at a barrier, and either stay or time out. The model lists those who stay.
function trials.barrier(seed, met)
  local random = programs.random(seed)
  local parties = random(4)
  local barrier, staying = tram.barrier(parties), {}
  for _ = 1, 20 do
    local is_last = #staying == parties - 1
    if is_last or random(2) == 1 then
      local passed = barrier:wait(0) == true
      count(met, passed and "rounds" or "timeouts")
      if passed ~= is_last then
        error(("miscounted arrivals: %d of %d had come"):format(#staying + 1, parties), 0)
      end
      while passed and staying[1] do assert(support.finish(table.remove(staying))) end
    else
      staying[#staying + 1] = support.sleeper(function() return barrier:wait() end)
    end
  end
  for _, lane in ipairs(staying) do
    lane:cancel()
    assert(select(2, lane:join()) == tram.cancelled, "one passed too soon")
  end
end

-- All of them -------------------------------------------------------------------------------------

---@class history.Trial
---@field name string
---@field run fun(seed: integer, met: table<string, integer>, containers: string[]?)
---@field containers? string[]
---@field needs string[] the events that it must meet

---@type history.Trial[]
trials.all = {
  { name = "cond", run = trials.cond, needs = { "notifications", "rollbacks", "second branches" } },
  { name = "barrier", run = trials.barrier, needs = { "rounds", "timeouts" } },
}

local function add_trials(name, containers)
  local needs = { "rollbacks", "second branches", "timeouts" }
  table.insert(trials.all, { name = name .. " alone", run = trials.alone, containers = containers,
                             needs = needs })
  table.insert(trials.all, { name = name .. " in parallel", run = trials.parallel,
                             containers = containers,
                             needs = { "conflicts", support.unpack(needs) } })
end

local CONTAINERS = { "var", "queue", "select", "table", "lock", "semaphore", "promise" }
for _, container in ipairs(CONTAINERS) do add_trials(container, { container }) end
add_trials("all", CONTAINERS)

--- How many more seeds a trial may take to meet all that it needs.
local MOST_EXTRA_SEEDS = 500

--- Runs `seeds` seeds from `first` on, and more if a rare event is missing. Returns the counts.
---@param trial history.Trial
function trials.run(trial, first, seeds)
  local met, missing = {}, nil
  for seed = first, first + seeds + MOST_EXTRA_SEEDS do
    local ok, problem = pcall(trial.run, seed, met, trial.containers)
    if not ok then error(("%s\nin %s with SEED=%d"):format(problem, trial.name, seed), 0) end
    missing = nil
    for _, event in ipairs(trial.needs) do
      if (met[event] or 0) == 0 then missing = event end
    end
    if seed >= first + seeds - 1 and not missing then return met end
  end
  error(("never happened: %s\nin %s with SEED=%d"):format(missing, trial.name, first), 0)
end

return trials
