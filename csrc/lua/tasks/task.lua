--- tram.run, tram.go, and the methods of a task.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local error, pcall, select, setmetatable, tostring, type, xpcall =
  error, pcall, select, setmetatable, tostring, type, xpcall
local close, create, status_of = coroutine.close, coroutine.create, coroutine.status
local tram, unpack = native.tram, native.unpack
local scheduler = exports.scheduler ---@type tram.Scheduler

--- The tasks of one tram.run.
---@class tram.Group
---@field members userdata
---@field count integer
---@field ended tram.Lane
---@field root? tram.TaskRecord

--- A blocked one has only the first three fields, to be small.
---@class tram.TaskRecord
---@field co? thread           nil once it has ended
---@field context userdata     a `struct task`
---@field group? tram.Group
---@field state? tram.Status   once it has ended
---@field results? table
---@field outcome? tram.Lane   made when someone asks how it ends
---@field request? tram.Request  that it has made of an event loop

local Task, methods = native.Task, {}
Task.__name, Task.__index = "task", methods

local function pack(...) return { n = select("#", ...), ... } end

-- Ending ------------------------------------------------------------------------------------------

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
  native.release_locks(task.context)
  if task.outcome then native.settle(task.outcome, state, report) end
  local group = task.group
  if group and group.count == 1 then
    native.settle(group.ended, "done")
  elseif group and task == group.root and state ~= "done" then
    -- The others have no reason to go on, and might never end.
    native.later(function() native.cancel_group(group.members) end)
  end
  native.end_task(task.context)
  task.co = nil
  if group then group.count = group.count - 1 end
end

local function conclude(task, ok, ...)
  if ok then return finish(task, "done", pack(...)) end
  if native.was_cancelled((...)) then return finish(task, "cancelled", pack((...))) end
  if task.group and scheduler.is_stray_ctrl_c((...)) then
    scheduler.interruption = ...
    native.break_off()
    return finish(task, "cancelled", pack((...))) -- tram.run raises it, so it needs no report
  end
  finish(task, "failed", pack((...), base.traceback((...))))
end

--- Its coroutine failed with `...`, or else someone has closed it.
---@param task tram.TaskRecord
function exports.died(task, ...)
  if select("#", ...) == 0 then return finish(task, "cancelled", pack(tram.cancelled)) end
  if close and status_of(task.co) == "suspended" then close(task.co) end -- see host_call.c
  finish(task, "failed", pack((...), ""))
end

-- Starting ----------------------------------------------------------------------------------------

-- In nginx a new coroutine inherits its maker's request, which a task may outlive, and which a call
-- such as ngx.sleep would suspend in its place. With none, those calls raise.
local loaded = native.loaded
local set_request = loaded.ngx and loaded.ffi and loaded["thread.exdata"]
local NO_REQUEST = set_request and loaded.ffi.cast("void *", 0)

local function once() return true end

--- A Lua that can close a coroutine closes a loop's fourth value, which tells the scheduler.
local function task_main(task, f, ...)
  if set_request then set_request(NO_REQUEST) end
  for _ in once, nil, nil, task.context do -- luacheck: ignore 512
    if native.must_stop() then f = native.raise_cancelled end
    return conclude(task, xpcall(f, base.note_traceback, ...))
  end
end

--- Coverage tools and debuggers replace coroutine.create, to hook what it makes.
local function new_coroutine()
  local library = not set_request and loaded.coroutine
  local made = type(library) == "table" and library.create and library.create(task_main)
  return type(made) == "thread" and made or create(task_main)
end

---@param group? tram.Group
---@return tram.TaskRecord
local function start(group, f, ...)
  local co, context = new_coroutine(), native.new_task()
  local task = setmetatable({ co = co, context = context, group = group }, Task)
  native.start(context, group and group.members, co, task, f, ...)
  if group then group.count, group.root = group.count + 1, group.root or task end
  return task
end

function exports.go(f, ...)
  local current = native.current()
  if not (current or scheduler.alert_hosts()) then
    error("tram.go needs a scheduler: call it inside tram.run, or under an event loop", 0)
  end
  return native.paced(start(current and current.group, f, ...))
end

--- The caller of tram.run was cancelled or interrupted. Its tasks still get to clean up.
local function wind_up(group)
  local ignored = scheduler.ignores_ctrl_c
  scheduler.ignores_ctrl_c = ignored or native.sees_ctrl_c()
  native.shield(1)
  pcall(group.ended.join, group.ended)
  native.shield(-1)
  scheduler.ignores_ctrl_c = ignored
end

--- There was no memory even for that. So that they hold nobody up, the tasks are closed, and a
--- later round finds them so.
local function close_all(group)
  for task in native.next_in_group, group.members do
    if close and pcall(close, task.co) then native.release_locks(task.context) end
  end
end

local function start_and_join(group, f, ...)
  native.unyielding(start, group, f, ...) -- HAProxy could run the task between any two lines
  group.ended:join()
end

function exports.run(f, ...)
  local group = { members = native.new_group(), count = 0, ended = native.new_outcome() }
  if not native.current() then
    scheduler.alert_hosts()
    if scheduler.host then native.unyielding(scheduler.tie_to_caller, group) end
  end
  local waited, problem = pcall(start_and_join, group, f, ...)
  if not waited then
    pcall(native.cancel_group, group.members)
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

--- It ends in a Tram call, so a task that keeps calling a method is paused here.
local function check_task(task)
  local kind = tram.type(task)
  if kind ~= "task" then error("task expected, got " .. (kind or type(task)), 3) end
end

local function make_outcome(task)
  if not task.outcome then
    local outcome = native.new_outcome()
    if task.state then native.settle(outcome, task.state) end
    task.outcome = outcome
  end
  return task.outcome
end

local function outcome_of(task) return task.outcome or native.unyielding(make_outcome, task) end

function methods.join(task, timeout)
  check_task(task)
  if task == native.current() and timeout == nil and not native.in_transaction() then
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
  native.cancel(task.context)
  if task == native.current() then native.heed_cancellation() end
end
