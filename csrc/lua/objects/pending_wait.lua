--- The steps of a wait at a condition variable or a barrier, once it has its place there.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local guarded, note_traceback, raise_again = base.guarded, base.note_traceback, base.raise_again

local function await_and_leave(wait, timeout)
  local ok, problem = xpcall(native.await, note_traceback, wait, timeout)
  local passed = native.leave(wait, not ok)
  if not ok then raise_again(problem) end
  return passed
end

--- Waits for a notification or the end of a barrier's round, and gives the place up.
---@param wait userdata
---@param timeout number?
---@return boolean passed  false if the time ran out
local function await(wait, timeout) return guarded(wait, await_and_leave, wait, timeout) end

--- Follows the deferred calls of a transaction that ended in cond:wait (see call/defer.h).
---@param plan table
---@param failure any  of those calls, if there was one
---@return any ...
function exports.continue(plan, failure, traceback)
  if failure then
    native.leave(plan.wait, true)
    base.raise_noted(failure, traceback)
  end
  return native.atomic(plan.continuation, await(plan.wait, plan.timeout))
end

---@param wait userdata
---@param timeout number?
---@return true?, "timeout"?
function exports.wait_at_barrier(wait, timeout)
  if await(wait, timeout) then return true end
  return nil, "timeout"
end

--- The place is given up last, so that a notification which will not be reported is passed on.
local function await_and_relock(wait, timeout, lock, holds)
  local ok, problem = xpcall(native.await, note_traceback, wait, timeout)
  if ok then
    ok, problem = xpcall(native.relock, note_traceback, lock, holds)
  else
    pcall(native.relock, lock, holds, 0)
  end
  local notified = native.leave(wait, not ok)
  if not ok then raise_again(problem) end
  return notified
end

--- Ends with the lock held `holds` times again. A waiter that is cancelled takes it only if it is
--- free, since it must not block.
---@return true?, "timeout"?
function exports.wait_under_lock(wait, timeout, lock, holds)
  if guarded(wait, await_and_relock, wait, timeout, lock, holds) then return true end
  return nil, "timeout"
end
