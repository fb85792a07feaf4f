--- tram.run, tram.go, and the methods of a task.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local error, next, pcall, select, setmetatable, tostring, type, xpcall =
  error, next, pcall, select, setmetatable, tostring, type, xpcall
local close, create, status_of = coroutine.close, coroutine.create, coroutine.status
local BLOCKED, resume, tram, unpack = native.BLOCKED, native.resume, native.tram, native.unpack
local scheduler = exports.scheduler ---@type tram.Scheduler
local wake = scheduler.wake

--- The tasks of one tram.run.
---@class tram.Group
---@field tasks table<tram.TaskRecord, true>
---@field count integer
---@field ended tram.Lane
---@field root? tram.TaskRecord
---@field is_cancelled boolean  its tasks heed this even if there was no memory to tell them

--- A blocked one has only the first three fields and `next`, to be small.
---@class tram.TaskRecord: tram.Runnable
---@field co? thread           nil once it has ended
---@field context userdata
---@field group? tram.Group
---@field state? tram.Status   once it has ended
---@field results? table
---@field outcome? tram.Lane   made when someone asks how it ends
---@field reply? table         what its own coroutine.yield will return
---@field interrupt? function  ends a wait that the queue has no part in

local Task, methods = native.Task, {}
Task.__name, Task.__index = "task", methods

local function pack(...) return { n = select("#", ...), ... } end

-- Ending ------------------------------------------------------------------------------------------

---@param task tram.TaskRecord
local function cancel(task)
  if not task.co then return end
  native.cancel(task.context)
  if task.interrupt then task.interrupt() end
  if task ~= scheduler.current then wake(task) end
end

---@param group tram.Group
local function cancel_all(group)
  group.is_cancelled = true
  for task in next, group.tasks do cancel(task) end
end

local function describe(problem, traceback)
  local ok, text = pcall(tostring, problem)
  if not ok or type(text) ~= "string" then text = "(an error that cannot be shown)" end
  return text .. "\n" .. traceback
end

--- Any call in it may run out of memory. It is then run again, so all but its end can be repeated.
---@param task tram.TaskRecord
---@param state tram.Status
local function finish(task, state, results)
  state, results = task.state or state, task.state and task.results or results
  local report = state == "failed" and describe(results[1], results[2]) or nil
  if report then task.outcome = task.outcome or native.new_outcome() end
  task.results = results
  task.state = state
  native.reserved[task.co], native.listeners[task] = nil, nil
  native.release_locks(task.context)
  if task.outcome then native.settle(task.outcome, state, report) end
  local group = task.group
  if group and group.count == 1 then
    native.settle(group.ended, "done")
  elseif group and task == group.root and state ~= "done" then
    -- The others have no reason to go on, and might never end.
    scheduler.later(function() cancel_all(group) end)
  end
  scheduler.count_tasks(-1)
  task.co = nil
  if group then group.tasks[task], group.count = nil, group.count - 1 end
end

local function conclude(task, ok, ...)
  if ok then return finish(task, "done", pack(...)) end
  if native.was_cancelled((...)) then return finish(task, "cancelled", pack((...))) end
  if task.group and scheduler.is_stray_ctrl_c((...)) then scheduler.interruption = ... end
  finish(task, "failed", pack((...), base.traceback((...))))
end

-- Running -----------------------------------------------------------------------------------------

local function task_main(task, f, ...)
  scheduler.yield_blocked()
  if native.must_stop() then f = native.raise_cancelled end
  return conclude(task, xpcall(f, base.note_traceback, ...))
end

local NOTHING = pack()

--- The task has called coroutine.yield, perhaps to wait for something in an event loop.
local function yielded(task, ...)
  task.reply, native.reserved[task.co] = NOTHING, true
  local function go_on(...)
    if task.reply ~= NOTHING then return end
    task.reply = pack(...)
    wake(task)
  end
  local host = scheduler.host
  task.interrupt = host and host.on_yield and host.on_yield(go_on, ...) or nil
  if task.interrupt then native.listeners[task] = task.interrupt else wake(task) end
end

local function resumed(task, enclosing, ok, ...)
  scheduler.current = enclosing
  local signal, parked = ...
  if signal == BLOCKED then
    if parked then native.listen(parked, task) else wake(task) end
  elseif not task.co then
    return
  elseif ok then
    yielded(task, ...)
  elseif ok == false then
    finish(task, "failed", pack(signal, ""))
  elseif status_of(task.co) == "dead" then -- someone has closed it
    finish(task, "cancelled", pack(tram.cancelled))
  end
end

---@param task tram.TaskRecord
local function run(task)
  local co, enclosing, reply = task.co, scheduler.current, task.reply
  if not co or reply == NOTHING and task.interrupt then return end
  if task.group and task.group.is_cancelled then native.cancel(task.context) end
  scheduler.current = task
  if not reply then return resumed(task, enclosing, resume(co, task.context, BLOCKED, true)) end
  task.reply, task.interrupt, native.listeners[task], native.reserved[co] = nil, nil, nil, nil
  return resumed(task, enclosing, resume(co, task.context, unpack(reply)))
end
scheduler.run_task = run

---@param group? tram.Group
---@return tram.TaskRecord
local function start(group, f, ...)
  local co = create(task_main)
  -- Until it has its coroutine it counts as ended, so running out of memory here starts nothing.
  local task = { co = false, context = native.new_context(), group = group, next = false }
  setmetatable(task, Task)
  -- The function and its arguments wait on the coroutine's own stack.
  local ok, problem = resume(co, task.context, task, f, ...)
  if not ok then error(problem, 0) end
  if group then
    group.tasks[task] = true
    if group.is_cancelled then native.cancel(task.context) end
  end
  wake(task)
  scheduler.count_tasks(1)
  task.co = co
  if group then group.count = group.count + 1 end
  return task
end

function exports.go(f, ...)
  local current = scheduler.current
  if not (current or scheduler.alert_hosts()) then
    error("tram.go needs a scheduler: call it inside tram.run, or under an event loop", 0)
  end
  return start(current and current.group, f, ...)
end

--- The caller of tram.run was cancelled or interrupted. Its tasks still get to clean up.
local function wind_up(group)
  local ignored = scheduler.ignores_ctrl_c
  cancel_all(group)
  scheduler.ignores_ctrl_c = ignored or native.sees_ctrl_c()
  native.shield(1)
  pcall(group.ended.join, group.ended)
  native.shield(-1)
  scheduler.ignores_ctrl_c = ignored
end

--- There was no memory even for that. So that they hold nobody up, the tasks are closed, and a
--- later round finds them so.
local function close_all(group)
  for task in next, group.tasks do
    if task.co and close and pcall(close, task.co) then native.release_locks(task.context) end
  end
end

local function start_and_join(group, f, ...)
  group.root = start(group, f, ...)
  group.ended:join()
end

function exports.run(f, ...)
  local group = { tasks = {}, count = 0, ended = native.new_outcome(), is_cancelled = false }
  if not scheduler.current then scheduler.alert_hosts() end
  local waited, problem = pcall(start_and_join, group, f, ...)
  if not waited then
    group.is_cancelled = true
    if group.count > 0 then pcall(wind_up, group) end
    if group.count > 0 and problem == "not enough memory" then close_all(group) end
    error(problem, 0)
  end
  local root = group.root
  if root.state == "done" then return unpack(root.results) end
  root:join() -- so that the failure is not reported
  if root.state == "cancelled" and native.must_stop() then native.raise_cancelled() end
  base.raise_noted(root.results[1], root.results[2])
end

-- Methods -----------------------------------------------------------------------------------------

local function check_task(task)
  local kind = tram.type(task)
  if kind ~= "task" then error("task expected, got " .. (kind or type(task)), 3) end
end

local function outcome_of(task)
  if not task.outcome then
    local outcome = native.new_outcome()
    if task.state then native.settle(outcome, task.state) end
    task.outcome = outcome
  end
  return task.outcome
end

function methods.join(task, timeout)
  check_task(task)
  if task == scheduler.current and timeout == nil and not native.in_transaction() then
    error("a task cannot wait for ever for its own end", 2)
  end
  local ok, why = outcome_of(task):join(timeout)
  if ok == nil then return nil, why end
  return ok, unpack(task.results)
end

function methods.status(task)
  check_task(task)
  if task.co and native.in_transaction() then return outcome_of(task):status() end
  return task.state or "running"
end

function methods.cancel(task)
  check_task(task)
  if native.in_transaction() then return tram.atomic_defer(function() task:cancel() end) end
  cancel(task)
  if task == scheduler.current then native.heed_cancellation() end
end
