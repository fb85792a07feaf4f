--- Random programs of commands, with nesting, choice, errors and blocking. One interpreter runs
--- them on Tram and on the model, and gives all that they saw as a string.
local tram = require "tram"
local commands = require "spec.history.commands"
local support = require "spec.lua.support"

local programs = {}

--- Returns a function that gives numbers from 1 to its argument, the same in every Lua.
---@param seed integer
function programs.random(seed)
  local state = seed % 2147483646 + 1
  local function random(limit)
    state = state * 48271 % 2147483647
    return state % limit + 1
  end
  for _ = 1, 3 do random(1) end
  return random
end

--- Equal for equal values, whatever the order of their keys.
local function show(value)
  if type(value) ~= "table" then return tostring(value) end
  local fields = {}
  for k, v in pairs(value) do fields[#fields + 1] = tostring(k) .. "=" .. show(v) end
  table.sort(fields)
  return "{" .. table.concat(fields, " ") .. "}"
end
programs.show = show

local function copy(value)
  if type(value) ~= "table" then return value end
  local made = {}
  for k, v in pairs(value) do made[k] = copy(v) end
  return made
end

-- Making ------------------------------------------------------------------------------------------

--- A program is a step. A step is a call, or one of the kinds in `run`, with lists of steps in it.
local function new_call(random, containers, timeout)
  local container = containers[random(#containers)]
  local index = random(#commands.of[container])
  return { kind = "call", container = container, index = index, a = random(2),
           b = random(1000) - 1, timeout = timeout }
end

local KINDS = { "atomic", "atomic", "fail", "or_else", "or_else", "within" }

local function new_steps(random, containers, depth)
  local steps = {}
  for i = 1, random(3) do
    local roll = random(20)
    if roll <= 6 and depth < 3 then
      steps[i] = { kind = KINDS[roll], timeout = 0, new_steps(random, containers, depth + 1) }
      if KINDS[roll] == "or_else" then steps[i][2] = new_steps(random, containers, depth + 1) end
    elseif roll == 7 and depth > 1 then
      steps[i] = { kind = "retry" }
    elseif roll > 17 then
      steps[i] = { kind = "pause" }
    else
      steps[i] = new_call(random, containers, random(2) == 1 and 0 or nil)
    end
  end
  return steps
end

--- A call by itself, or a transaction. It blocks for at most `timeout`.
---@param containers string[]
function programs.new(random, containers, timeout)
  local roll, call = random(8), new_call(random, containers, timeout)
  if roll <= 3 and not commands.of[call.container][call.index].blocks then return call end
  return { kind = "within", timeout = timeout, fails = roll == 4, new_steps(random, containers, 1) }
end

function programs.describe(step)
  local words = { step.kind }
  if step.kind == "call" then
    words = { commands.of[step.container][step.index].name, step.a, step.b }
  end
  if step.timeout and (step.kind == "call" or step.kind == "within") then
    words[#words + 1] = "timeout=" .. step.timeout
  end
  for _, steps in ipairs(step) do
    local parts = {}
    for i, inner in ipairs(steps) do parts[i] = programs.describe(inner) end
    words[#words + 1] = "[" .. table.concat(parts, "; ") .. (step.fails and "; error]" or "]")
  end
  return table.concat(words, " ")
end

-- Running -----------------------------------------------------------------------------------------

local run = {}

--- The function that runs the steps. If it fails, its error is a list of what they saw.
local function body(machine, steps, fails)
  return function()
    local seen = {}
    for i, step in ipairs(steps) do seen[i] = run[step.kind](machine, step) end
    if fails then error { table.concat(seen, "; ") } end
    return "[" .. table.concat(seen, "; ") .. "]"
  end
end

local function catch(f, ...)
  local ok, result, detail = pcall(f, ...)
  if ok then return result == true and detail or result or detail end
  if type(result) ~= "table" or result == commands.BLOCKED then error(result, 0) end
  return "[" .. result[1] .. "; undone]"
end

function run.call(machine, step)
  local command = commands.of[step.container][step.index]
  local results = support.pack(pcall(machine.call, command, step))
  if results[1] then
    for i = 2, results.n do results[i] = show(results[i]) end
    return table.concat(results, ",", 2, results.n)
  end
  if command.refusal and tostring(results[2]):find(command.refusal, 1, true) then
    return "refused"
  end
  error(results[2], 0)
end

function run.atomic(machine, step) return machine.atomic(body(machine, step[1])) end
function run.fail(machine, step) return catch(machine.atomic, body(machine, step[1], true)) end
function run.retry(machine) machine.retry() end

function run.within(machine, step)
  return catch(machine.within, step.timeout, body(machine, step[1], step.fails))
end

function run.or_else(machine, step)
  local second = body(machine, step[2])
  return machine.or_else(body(machine, step[1]), function() return "else " .. second() end)
end

function run.pause(machine)
  machine.pause()
  return ""
end

--- What the program sees on Tram's objects. It holds up each body for `pause` seconds at times.
function programs.run(program, world, pause)
  return run[program.kind]({
    atomic = tram.atomic,
    or_else = tram.or_else,
    within = tram.within,
    retry = tram.retry,
    call = function(command, step) return command.real(world, step.a, step.b, step.timeout) end,
    pause = function()
      local deadline = tram.now() + (pause or 0)
      repeat until tram.now() >= deadline
    end,
  }, program)
end

--- What the program sees in the model, and the state after it. `state` is left as it was.
function programs.predict(program, state, owner)
  state = copy(state)
  local machine = { pause = function() end }

  function machine.call(command, step)
    return command.model(state, step.a, step.b, step.timeout, owner)
  end

  function machine.retry() error(commands.BLOCKED) end

  local function attempt(f)
    local before = copy(state)
    local ok, result = pcall(f)
    if not ok then state = before end
    if ok or result == commands.BLOCKED then return ok, result end
    error(result, 0)
  end

  function machine.atomic(f)
    local ok, result = attempt(f)
    return ok and result or machine.retry()
  end

  function machine.or_else(first, second)
    local ok, result = attempt(first)
    return ok and result or machine.atomic(second)
  end

  function machine.within(_, f)
    local ok, result = attempt(f)
    return ok, ok and result or "timeout"
  end

  local seen = run[program.kind](machine, program)
  return seen, state
end

return programs
