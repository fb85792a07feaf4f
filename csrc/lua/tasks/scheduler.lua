--- The queue of what is ready to run. One serves a whole Lua state.
---
--- This file and the three that build on it (park.lua, task.lua and loop.lua) are one script.

---@type table<string, any>, table<string, any>
local native, exports = ...
local error, next, pcall, type = error, next, pcall, type

--- A place in the queue: a task, or a function to call. A task that is woken for nothing blocks
--- again.
---@class tram.Runnable
---@field call? function
---@field next tram.Runnable|boolean  false outside the queue and true at its end; being always
---                                   there, it is set without allocating

--- Who hears that a parked call needs looking at: something to queue, or a function to call.
---@alias tram.Listener tram.Runnable|function

---@class tram.Scheduler
---@field current? tram.TaskRecord    the task that is running
---@field run_task fun(task: tram.TaskRecord)
---@field yield_blocked fun(parked?: userdata): boolean, any
---@field tasks integer               how many have not ended
---@field hosts tram.LoopHost[]       the event loops
---@field host? tram.LoopHost         the one whose own coroutines may block
---@field ignores_ctrl_c? boolean     while cleaning up after it
---@field interruption? string       Ctrl-C's error, if a task has caught it
local scheduler = { tasks = 0, hosts = {} }
exports.scheduler = scheduler

local first, last ---@type tram.Runnable?, tram.Runnable?

---@param listener tram.Listener
local function wake(listener)
  if type(listener) == "function" then return listener() end
  if listener.next then return end
  listener.next = true
  if first then last.next = listener else first = listener end
  last = listener
end

--- For callers after whom an event loop may go to sleep.
---@param listener tram.Listener
function scheduler.wake(listener)
  wake(listener)
  if scheduler.hosts[1] and not scheduler.current then native.signal() end
end

native.on_abandon(scheduler.wake)

local heard_cancellation = false

local function collect()
  for listener in native.next_ready do wake(listener) end
  if not heard_cancellation and native.lane_is_cancelled() then
    heard_cancellation = true
    for _, listener in next, native.listeners do wake(listener) end
  end
end

--- Calls `f` once all that is ready now has had a turn.
---@param f function
function scheduler.later(f)
  collect()
  scheduler.wake { call = f, next = false }
end

--- Runs all that is ready now, once; or less, if `level` becomes ready.
---@param level { is_ready: boolean? }
---@return boolean more  whether the queue holds anything
function scheduler.run_round(level)
  collect()
  local final = first and last
  while first and not level.is_ready do
    local runnable, enclosing = first, scheduler.current
    first, runnable.next = runnable.next ~= true and runnable.next or nil, false
    if not first then last = nil end -- so that it can be collected
    local ok, problem = pcall(runnable.call or scheduler.run_task, runnable)
    if not ok then
      scheduler.current = enclosing
      if problem == "not enough memory" then wake(runnable) end -- for a later round to finish
      error(problem, 0)
    end
    -- A round inside that one may have run the final one.
    if runnable == final or not final.next then break end
  end
  return first ~= nil
end

--- Tells the event loops that there is a task to run, and returns whether any will.
---@return boolean
function scheduler.alert_hosts()
  local hosts, found = scheduler.hosts, false
  for i = 1, #hosts do found = not hosts[i].on_task or hosts[i].on_task() or found end
  return found
end

--- On LuaJIT, Ctrl-C raises in whichever coroutine is running, and only its message gives it away.
function scheduler.is_stray_ctrl_c(problem)
  return native.HOOK_IS_GLOBAL and type(problem) == "string" and problem:sub(-12) == "interrupted!"
end

--- Calls that block come here only while that could matter to someone.
function scheduler.count_tasks(change)
  native.enable_parking(scheduler.tasks + change > 0 or scheduler.host ~= nil)
  scheduler.tasks = scheduler.tasks + change
end
