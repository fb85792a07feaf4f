--- Suspends the caller of a parked call (see park.h), or of one that has used up its time slice.
---
--- A coroutine that Tram resumed yields: a task to the scheduler, and a generator to its resumer,
--- who suspends in turn. A coroutine of an event loop yields to that. Code that cannot yield runs
--- the scheduler from where it is.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local error, pcall, select, setmetatable = error, pcall, select, setmetatable
local create, isyieldable, running, yield =
  coroutine.create, coroutine.isyieldable, coroutine.running, coroutine.yield
local BLOCKED, REFUSED, guarded = native.BLOCKED, native.REFUSED, base.guarded
local resume_in_task = native.resume_in_task
local scheduler = exports.scheduler ---@type tram.Scheduler

-- In place ----------------------------------------------------------------------------------------

local CANNOT_YIELD = "cannot block here: the coroutine cannot yield to Tram (is it inside a C "
  .. "function such as table.sort or require?), "

-- How many runs of the scheduler are on the C stack, and how many of those could return.
local depth, buried = 0, 0
local MAX_DEPTH = 16

--- One such run. It has all its fields from the start, so that setting one cannot fail.
---@class tram.Level
---@field is_ready? boolean
---@field is_buried? boolean  it was ready while a later one was running
---@field is_over? boolean
---@field ok? boolean
---@field problem any
---@field is_ctrl_c? boolean  whether that is the problem

local function run_until_ready(level, parked, caller)
  local heeds_ctrl_c = not scheduler.ignores_ctrl_c
  while true do
    local more = level.is_ready or native.run(heeds_ctrl_c)
    if scheduler.interruption then error(scheduler.interruption, 0) end
    if level.is_ready then return end
    if heeds_ctrl_c and native.sees_ctrl_c() then
      level.is_ctrl_c = true
      native.obey_ctrl_c(caller)
      level.is_ctrl_c, heeds_ctrl_c = false, false
    elseif not more then
      if buried > 0 and not native.has_deadline(parked) then
        error(CANNOT_YIELD .. "and another that cannot is waiting for it to return", 0)
      elseif native.has_task_aside() and not native.has_deadline(parked) then
        error("cannot block the thread while a task is waiting in another fiber; require the "
          .. "host's adapter, such as tram.tarantool", 0)
      end
      native.idle(heeds_ctrl_c)
    end
  end
end

--- Whatever it changes, even if it runs out of memory, its caller puts back.
local function enter_level(level, parked, caller)
  local own_depth = depth
  local function listener()
    if not level.is_ready then
      level.is_ready, buried = true, buried + 1
      native.break_off()
    end
    if level.is_over or depth == own_depth then return end
    native.pass_turn(parked)
    if not level.is_buried then native.listen(parked, listener) end -- a turn may follow a test
    level.is_buried = true
  end
  local task = native.current()
  native.listen(parked, listener, task and task.context)
  return run_until_ready(level, parked, caller)
end

--- It has a coroutine to itself, since Ctrl-C raises at any instruction of the main one.
local function run_level(level, parked, caller)
  depth = depth + 1
  level.ok, level.problem = pcall(enter_level, level, parked, caller)
  depth, scheduler.interruption = depth - 1, nil
  if level.is_ready then buried = buried - 1 end
  level.is_ready, level.is_over = true, true
  if buried > 0 then native.break_off() end
  level.is_ctrl_c = level.is_ctrl_c or scheduler.is_stray_ctrl_c(level.problem)
  if scheduler.hosts[1] then native.signal() end
end

local function block_in_place(parked)
  if native.current() and depth == 0 or scheduler.host and scheduler.host.running() then
    return native.is_needless(parked), CANNOT_YIELD .. "so it would stall the event loop"
  elseif depth == MAX_DEPTH then
    return native.is_needless(parked),
      CANNOT_YIELD .. "and too many others are blocked in the same way"
  end
  ---@type tram.Level
  local level = { is_ready = false, is_buried = false, is_over = false, ok = false, problem = false,
    is_ctrl_c = false }
  local ran, problem = native.call_in(create(run_level), level, parked, (running()))
  if not ran then return false, problem end
  return level.ok, level.problem, level.is_ctrl_c
end

-- By yielding -------------------------------------------------------------------------------------

--- Takes what the coroutine was resumed with. A resumer that is not Tram gets it back at once.
local function when_resumed(signal, ok, problem)
  while signal ~= BLOCKED do signal, ok, problem = yield(REFUSED) end
  return ok, problem
end

local function yield_blocked(parked) return when_resumed(yield(BLOCKED, parked)) end

local function wait_in_loop(parked)
  local sleep, rouse, owner = scheduler.host.waiter()
  if not parked then
    native.later(rouse)
    native.signal()
    return sleep()
  end
  local waits = scheduler.waits
  owner = owner or native.root()
  waits[owner] = parked
  native.listen_in_loop(parked, rouse)
  local ok, problem = pcall(sleep)
  waits[owner] = nil
  if not ok then error(problem, 0) end
end

--- Whether Tram's coroutine.resume has resumed the caller, other than on behalf of the loop.
local function is_relayed(host)
  return native.is_relayed() and not (host and host.owner and host.owner(false) == running())
end

--- Returns once `parked` needs looking at; with none, once others have had a turn.
---@param parked? userdata
---@return boolean ok, any problem, boolean? is_ctrl_c
local function suspend(parked)
  local host, can_wait, reason = scheduler.host, isyieldable(), nil
  if host and native.current() then host = nil end
  if can_wait and is_relayed(host) then return yield_blocked(parked) end
  if host and select(2, host.running()) then
    if host.can_wait then can_wait, reason = host.can_wait(parked ~= nil, can_wait) end
    if can_wait then return pcall(wait_in_loop, parked) end
  end
  if not parked then
    if is_relayed(host) then native.pause_later() end
    return true
  end
  if reason then return native.is_needless(parked), "cannot block here: " .. reason end
  return block_in_place(parked)
end

-- What the binding calls --------------------------------------------------------------------------

local function forever() return true end

--- A parked call, with the stack that it had. Every blocked generator pays for each frame from here
--- on. So it has no `guarded`: a Lua that can close a coroutine closes a loop's fourth value.
function exports.wait(anchors, parked, ...)
  for _ in forever, nil, nil, parked do
    local ok, problem = suspend(parked)
    if not ok then
      native.abandon(parked)
      error(problem, 0)
    end
    if native.is_over(parked, anchors) then return native.resume_call(parked, ...) end
  end
end

--- What park.c does for a task's own coroutine, on LuaJIT.
function exports.wait_in_task(anchors, parked, ...)
  if yield(BLOCKED, parked) ~= BLOCKED then when_resumed() end
  return resume_in_task(anchors, parked, ...)
end

--- Gives up a generator's call if its resumer is closed.
local Relaying = {
  __close = function(self)
    if self[1] then native.abandon(self[1]) end
  end,
}

local function suspend_for_generator(relaying)
  local ok, problem, is_ctrl_c = suspend(relaying[1])
  relaying[1] = nil
  return ok, problem, is_ctrl_c
end

--- The generator `co` has blocked.
function exports.relay(co, is_wrapped, parked)
  local relaying = setmetatable({ parked }, Relaying)
  local ok, problem, is_ctrl_c = guarded(relaying, suspend_for_generator, relaying)
  if not is_ctrl_c then return native.continue(is_wrapped, co, BLOCKED, ok, problem) end
  -- The generator cleans up, but coroutine.resume must not swallow the error.
  pcall(function() base.trampoline(native.continue(true, co, BLOCKED, ok, problem)) end)
  error(problem, 0)
end

--- A call that has used up its task's time, and is about to return `...`.
function exports.pause(...)
  local ok, problem = suspend()
  if not ok then error(problem, 0) end
  return ...
end

--- The same, for one that is about to fail.
function exports.pause_and_raise(problem, traceback)
  exports.pause()
  base.raise_noted(problem, traceback)
end
