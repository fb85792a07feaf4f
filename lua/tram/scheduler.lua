--- Tasks, and the interface for event loops. One scheduler serves a whole Lua state.
---
--- A call that has to sleep comes here as a parked call, and `suspend` gets out of its way by the
--- best means that it has: a task yields to the scheduler; a generator yields to whoever resumed it,
--- who suspends in turn; a coroutine of an event loop yields to that; and code that cannot yield
--- runs the scheduler from where it is.

---@type table<string, any>, table<string, any>
local core, runtime = ...
local error, next, pcall, select, setmetatable, tostring, type, xpcall =
  error, next, pcall, select, setmetatable, tostring, type, xpcall
local create, isyieldable, running, status_of, yield =
  coroutine.create, coroutine.isyieldable, coroutine.running, coroutine.status, coroutine.yield
local BLOCKED, REFUSED, guarded = core.BLOCKED, core.REFUSED, runtime.guarded
local tram = core.tram

--- The tasks of one tram.run.
---@class tram.Group
---@field tasks table<tram.TaskRecord, true>
---@field count integer
---@field ended tram.Lane
---@field is_cancelled? true

---@class tram.TaskRecord
---@field co? thread          nil once it has ended
---@field owner userdata
---@field group? tram.Group
---@field state tram.Status
---@field outcome? tram.Lane  made when someone asks how it ends
---@field results? table
---@field next? tram.TaskRecord|false  its place in the queue, if it is there
---@field listener? tram.Listener      while it is blocked

--- Who hears that a parked call needs looking at: a task to run, or a function to call.
---@alias tram.Listener tram.TaskRecord|function

local current ---@type tram.TaskRecord?
local first, last ---@type tram.TaskRecord?, tram.TaskRecord?
local live = 0

-- Under an event loop: whether there is one, how its coroutines wait, and who hears of new tasks.
local is_attached, guests = false, nil ---@type boolean, tram.Guests?
local drivers = {} ---@type (fun(): boolean)[]

-- How many runs of the scheduler are on the C stack, and how many of those could return.
local depth, buried = 0, 0
local MAX_DEPTH = 16

local function pack(...) return { n = select("#", ...), ... } end
local unpack = core.unpack

-- The queue ---------------------------------------------------------------------------------------

---@param listener tram.Listener
local function wake(listener)
  if type(listener) == "function" then return listener() end
  if listener.next ~= nil or not listener.co then return end
  listener.next = false
  if last then last.next = listener else first = listener end
  last = listener
end

--- The same, from where the event loop may not be about to step.
local function wake_and_ring(listener)
  wake(listener)
  if is_attached and not current then core.ring() end
end

local heard_cancellation = false

local function collect()
  for listener in core.next_ready do wake(listener) end
  if not heard_cancellation and core.lane_is_cancelled() then
    heard_cancellation = true
    for _, listener in next, core.listeners do wake(listener) end
  end
end

local finish

---@param task tram.TaskRecord
local function run_task(task)
  local enclosing = current
  current = task
  local ok, signal = core.resume(task.co, task.owner, BLOCKED, true)
  current = enclosing
  if not ok then
    finish(task, "failed", pack(signal, ""))
  elseif signal ~= BLOCKED then
    wake(task)
  end
end

--- Runs each task that is ready now, once; or fewer, if `level` becomes ready.
local function run_round(level)
  collect()
  local final = last
  while first and not level.is_ready do
    local task = first
    first, task.next = task.next or nil, nil
    if not first then last = nil end
    if task.co then run_task(task) end
    if task == final then break end
  end
end

-- Suspending --------------------------------------------------------------------------------------

local CANNOT_YIELD = "cannot block here: the coroutine cannot yield (is it in a C function such as "
  .. "table.sort or require?), "

local function run_until_ready(level, parked)
  local heeds_ctrl_c = true
  while true do
    run_round(level)
    if level.is_ready then return end
    if not first then
      if buried > 0 and not core.has_deadline(parked) then
        error(CANNOT_YIELD .. "and another that cannot is waiting for it to return", 0)
      end
      heeds_ctrl_c = core.idle(heeds_ctrl_c)
    end
  end
end

--- For code that cannot yield: runs the other tasks until the parked call needs looking at.
local function block_here(parked)
  if current and depth == 0 or guests and guests.running() then
    return false, CANNOT_YIELD .. "so it would stall the event loop"
  elseif depth == MAX_DEPTH then
    return false, CANNOT_YIELD .. "and too many others are blocked in the same way"
  end
  local level = {}
  local function listener()
    if not level.is_ready then level.is_ready, buried = true, buried + 1 end
  end
  local task = current
  if task then task.listener = listener end
  core.listen(parked, listener)
  depth = depth + 1
  local ok, problem = pcall(run_until_ready, level, parked)
  depth, current = depth - 1, task
  if level.is_ready then buried = buried - 1 end
  level.is_ready = true
  if task then task.listener = nil end
  if is_attached then core.ring() end
  return ok, problem
end

--- Whoever else resumes a blocked coroutine gets it back at once.
local function yield_blocked(parked)
  local signal, ok, problem = yield(BLOCKED, parked)
  while signal ~= BLOCKED do
    signal, ok, problem = yield(REFUSED, "cannot resume a coroutine that is blocked in Tram")
  end
  return ok, problem
end

local function suspend_guest(parked)
  local sleep, rouse = guests.waiter()
  if parked then
    core.listen(parked, rouse)
    core.ring()
  end
  return pcall(sleep, not parked)
end

--- Returns once `parked` needs looking at; with none, once others have had a turn.
---@param parked? userdata
---@return boolean ok, any problem
local function suspend(parked)
  local co = running()
  if isyieldable() then
    local task = current
    if task and task.co == co then
      if parked then core.listen(parked, task) else wake(task) end
      task.listener = task
      yield_blocked()
      task.listener = nil
      return true
    elseif core.is_relayed() then
      return yield_blocked(parked)
    elseif not task and guests and select(2, guests.running()) then
      return suspend_guest(parked)
    end
  end
  if parked then return block_here(parked) end
  return true
end

--- Guards a parked call against its coroutine being closed.
local Waiting = {
  __close = function(self)
    local listener = self[1] and core.abandon(self[1])
    if listener then wake_and_ring(listener) end
  end,
}

local function wait_until_over(waiting)
  local parked = waiting[1]
  while not core.is_over(parked) do
    local ok, problem = suspend(parked)
    if not ok then
      core.abandon(parked)
      error(problem, 0)
    end
  end
  waiting[1] = nil
end

--- A blocked call, with the stack that it had.
function runtime.wait(parked, ...)
  local waiting = setmetatable({ parked }, Waiting)
  guarded(waiting, wait_until_over, waiting)
  return core.resume_call(parked, ...)
end

--- The generator `co` has blocked.
function runtime.relay(co, is_wrapped, parked)
  return core.continue(is_wrapped, co, BLOCKED, suspend(parked))
end

--- A call that has used up its task's time, and is about to return `...`.
function runtime.pause(...)
  suspend()
  return ...
end

-- Tasks -------------------------------------------------------------------------------------------

local function describe(problem, traceback)
  local ok, text = pcall(tostring, problem)
  return (ok and type(text) == "string" and text or "(an error that cannot be shown)") .. "\n" .. traceback
end

---@param task tram.TaskRecord
---@param state tram.Status
function finish(task, state, results)
  if not task.co then return end
  task.co, task.state, task.results = nil, state, results
  core.end_owner(task.owner)
  if state == "failed" then
    task.outcome = task.outcome or core.new_outcome()
    core.settle(task.outcome, state, describe(results[1], results[2]))
  elseif task.outcome then
    core.settle(task.outcome, state)
  end
  live = live - 1
  core.set_in_use(live > 0 or guests ~= nil)
  local group = task.group
  if group then
    group.tasks[task] = nil
    group.count = group.count - 1
    if group.count == 0 then core.settle(group.ended, "done") end
  end
end

local function conclude(task, ok, ...)
  if ok then return finish(task, "done", pack(...)) end
  if core.was_cancelled((...)) then return finish(task, "cancelled", pack((...))) end
  finish(task, "failed", pack((...), core.traceback((...))))
end

local function task_body(task, f, ...)
  yield_blocked()
  conclude(task, xpcall(core.must_stop() and core.raise_cancelled or f, core.note_traceback, ...))
end

local Task = core.Task
Task.__name, Task.__index = "task", {}

--- Guards a task against its coroutine being closed. After any other end it does nothing.
local Running = {
  __close = function(self) finish(self[1], "cancelled", pack(tram.cancelled)) end,
}

local function task_main(task, ...)
  return guarded(setmetatable({ task }, Running), task_body, task, ...)
end

--- Tells the event loop that there is a task to run, and returns whether any will.
local function find_driver()
  local found = is_attached and #drivers == 0
  for i = 1, #drivers do found = drivers[i]() or found end
  return found
end

local function cancel(task)
  if not task.co then return end
  if task.listener then wake_and_ring(task.listener) end
  core.cancel(task.owner)
end

---@param group? tram.Group
---@return tram.TaskRecord
local function start(group, f, ...)
  local task = { co = create(task_main), owner = core.new_owner(), state = "running", group = group }
  setmetatable(task, Task)
  -- This leaves the function and its arguments on the coroutine's own stack.
  local ok, problem = core.resume(task.co, task.owner, task, f, ...)
  if not ok then error(problem, 0) end
  live = live + 1
  core.set_in_use(true)
  if group then
    group.tasks[task], group.count = true, group.count + 1
    if group.is_cancelled then core.cancel(task.owner) end
  end
  wake_and_ring(task)
  return task
end

local function check_task(task)
  if tram.type(task) ~= "task" then error("task expected, got " .. (tram.type(task) or type(task)), 3) end
end

local function outcome_of(task)
  if not task.outcome then
    task.outcome = core.new_outcome()
    if not task.co then core.settle(task.outcome, task.state) end
  end
  return task.outcome
end

function Task.__index.join(task, timeout)
  check_task(task)
  if task == current and timeout == nil then error("a task cannot wait for ever for its own end", 2) end
  local ok, why = outcome_of(task):join(timeout)
  if ok == nil then return nil, why end
  return ok, unpack(task.results)
end

function Task.__index.status(task)
  check_task(task)
  if task.co and core.in_transaction() then return outcome_of(task):status() end
  return task.state
end

function Task.__index.cancel(task)
  check_task(task)
  if core.in_transaction() then return tram.atomic_defer(function() cancel(task) end) end
  cancel(task)
end

function runtime.go(f, ...)
  if not (current or find_driver()) then
    error("tram.go needs a scheduler: call it inside tram.run, or under an event loop", 0)
  end
  return start(current and current.group, f, ...)
end

--- The others have no reason to go on, and might never end. Those that are ready get a turn first.
local function wind_up(group, at_once)
  core.shield(1)
  local ok, problem = true, nil
  if not at_once then ok, problem = pcall(Task.__index.join, start(nil, pack)) end
  group.is_cancelled = true
  for task in next, group.tasks do cancel(task) end
  if ok then ok, problem = pcall(group.ended.join, group.ended) end
  core.shield(-1)
  if not ok then error(problem, 0) end
end

function runtime.run(f, ...)
  local group = { tasks = {}, count = 0, ended = core.new_outcome() }
  if not current then find_driver() end
  local root = start(group, f, ...)
  local waited, succeeded = pcall(root.join, root)
  local problem = succeeded
  if waited and succeeded then waited, problem = pcall(group.ended.join, group.ended) end
  if group.count > 0 then wind_up(group, not waited) end
  if not waited then error(problem, 0) end
  if succeeded then return unpack(root.results) end
  if root.state == "cancelled" and core.must_stop() then core.raise_cancelled() end
  core.raise_noted(root.results[1], root.results[2])
end

-- Event loops -------------------------------------------------------------------------------------

---@class tram.Loop
local loop = {}

loop.pollfd = core.pollfd

function loop.on_task(driver)
  if type(driver) ~= "function" then error("bad argument #1 to 'on_task' (function expected)", 2) end
  drivers[#drivers + 1] = driver
end

-- The owners of a loop's coroutines. One that has never held anything shares `nobody`.
local owners, holders, nobody = setmetatable({}, { __mode = "k" }), {}, nil

local function find_owner(to_hold)
  if not guests.running() then return nil end
  local co = core.root()
  if to_hold then
    owners[co] = owners[co] or core.new_owner()
    holders[co] = true
  end
  return owners[co] or nobody
end

function loop.release_ended()
  for co in next, holders do
    if status_of(co) == "dead" then core.end_owner(owners[co]) end
    if not core.holds_locks(owners[co]) then holders[co] = nil end
  end
end

function loop.adopt(description)
  if type(description) ~= "table" or not (description.running and description.waiter) then
    error("bad argument #1 to 'adopt' (a table with 'running' and 'waiter' expected)", 2)
  elseif guests then
    error("this Lua state has adopted an event loop's coroutines already", 2)
  end
  guests, nobody = description, core.new_owner()
  core.set_owner_hook(find_owner)
  core.set_in_use(true)
end

local NEVER_READY = {}

function loop.step()
  if current or core.in_transaction() then
    error("the event loop cannot step from inside a task or a transaction", 2)
  end
  run_round(NEVER_READY)
  if first then core.ring() end
  return core.time_left(), live
end

function runtime.loop()
  is_attached = true
  return loop
end
