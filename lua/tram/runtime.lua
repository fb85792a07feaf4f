--- The part of the module that may yield: what follows a commit, and waits of several steps.
--- csrc/lua/runtime.c compiles it in, and passes it the C functions that it needs, in a table that
--- has a base library of its own and is also its globals.

---@type table<string, any>
local core = ...
local load, rawequal, select, setmetatable, type, xpcall =
  load, rawequal, select, setmetatable, type, xpcall
local TAIL_CALL, note_traceback, raise_again = core.TAIL_CALL, core.note_traceback, core.raise_again

local runtime = { core = core }

local function call(f, ...) return f(...) end

--- Makes the tail calls that C functions ask for, and returns the results of the last.
---@return any ...
local function trampoline(...)
  if (...) and rawequal((...), TAIL_CALL) then return trampoline(call(select(2, ...))) end
  return ...
end
runtime.trampoline = trampoline

--- Gives a C function a trampoline of its own; see csrc/lua/wrap.h.
---@param tram_wrapped function
---@return function
function runtime.wrap(tram_wrapped)
  return function(...) return trampoline(tram_wrapped(...)) end
end

--- Calls `f(...)`. Should the coroutine be closed meanwhile, so is `guard`, where Lua can do that.
---@type fun(guard: userdata|table, f: function, ...): ...
local guarded = load("local guard <close>, f = ...; return f(select(3, ...))", "=tram", "t",
  { select = select }) or function(_, f, ...) return f(...) end
runtime.guarded = guarded

-- Deferred calls ----------------------------------------------------------------------------------

local COMMITTED = "the transaction did commit, but a deferred call failed: "

-- It crosses to lanes, which this chunk's own `tostring` could not on LuaJIT.
local DeferredError = {
  __tostring = function(self) return COMMITTED .. ("%s"):format(self.error) end,
}

--- Makes every call, whatever becomes of the others. Returns the error to raise, if any,
--- and the traceback of its cause.
---@param anchors table  what the transaction refers to; see csrc/lua/anchors.h
---@return string|table|nil, string?
local function make_deferred_calls(anchors)
  local failure, traceback
  for index in core.next_deferred, anchors.sequel do
    local ok, problem = false, "a C function returned an error"
    if index then ok, problem = xpcall(anchors[index], note_traceback) end
    if not ok and not failure then
      failure = type(problem) == "string" and COMMITTED .. problem
        or setmetatable({ committed = true, error = problem }, DeferredError)
      traceback = index and core.traceback(problem)
    end
  end
  return failure, traceback
end

-- Waits of several steps --------------------------------------------------------------------------

local function await_and_leave(ticket, timeout)
  local ok, problem = xpcall(core.await_ticket, note_traceback, ticket, timeout)
  local passed = core.leave(ticket, not ok)
  if not ok then raise_again(problem) end
  return passed
end

--- Waits for a notification or the end of a barrier's round, and gives the ticket up.
---@param ticket userdata
---@param timeout number?
---@return boolean passed  false if the time ran out
local function sit_out(ticket, timeout) return guarded(ticket, await_and_leave, ticket, timeout) end

--- What follows the commit of a transaction that returned `...`.
---@param anchors table
---@param ticket userdata|false  if it ended in a wait on a condition variable
---@return any ...
function runtime.sequel(anchors, ticket, ...)
  local failure, traceback = guarded(anchors.sequel, make_deferred_calls, anchors)
  if failure then
    if ticket then core.leave(ticket, true) end
    core.raise_noted(failure, traceback)
  end
  if not ticket then return ... end
  return core.atomic(anchors.continuation, sit_out(ticket, anchors.timeout))
end

---@param ticket userdata
---@param timeout number?
---@return true?, "timeout"?
function runtime.wait_at_barrier(ticket, timeout)
  if sit_out(ticket, timeout) then return true end
  return nil, "timeout"
end

--- The ticket is given up last, so that a notification which will not be reported is passed on.
local function await_and_relock(ticket, timeout, lock, holds)
  local ok, problem = xpcall(core.await_ticket, note_traceback, ticket, timeout)
  if ok then
    ok, problem = xpcall(core.relock, note_traceback, lock, holds)
  else
    pcall(core.relock, lock, holds, 0)
  end
  local notified = core.leave(ticket, not ok)
  if not ok then raise_again(problem) end
  return notified
end

--- Ends with the lock held `holds` times again. A waiter that is cancelled takes it only if it is
--- free, since it must not block.
---@return true?, "timeout"?
function runtime.wait_under_lock(ticket, timeout, lock, holds)
  if guarded(ticket, await_and_relock, ticket, timeout, lock, holds) then return true end
  return nil, "timeout"
end

-- Locks -------------------------------------------------------------------------------------------

local Holding = {
  __close = function(self)
    if self[1] then core.release_if_held(self[1]) end
  end,
}

local function finish_holding(holding, ok, ...)
  local lock = holding[1]
  holding[1] = nil
  if ok then
    lock:release()
    return ...
  end
  core.release_if_held(lock)
  raise_again((...))
end

local function hold(holding, f, ...)
  return finish_holding(holding, xpcall(f, note_traceback, ...))
end

--- lock:with(f, ...)
---@return any ...
function runtime.with_lock(lock, f, ...)
  local holding = setmetatable({ lock }, Holding)
  lock:acquire()
  return guarded(holding, hold, holding, f, ...)
end

-- Tables ------------------------------------------------------------------------------------------

--- The keys are fixed in one transaction. As in a Lua table, a field may change until it is read.
---@param shared tram.Table
---@return fun(): any, any
function runtime.pairs(shared)
  local _, keys, count = core.keys(shared)
  local done = 0
  return function()
    while done < count do
      done = done + 1
      local key = keys[done]
      local value = shared[key]
      if value ~= nil then return key, value end
    end
    return nil
  end, shared
end

-- The scheduler adds the rest, when one of them is first wanted. They appear all at once, since
-- memory may run out while it loads.
local lazily = {}
function lazily.__index(_, name)
  local added = setmetatable({}, { __index = function(_, key) return rawget(runtime, key) end })
  core.load_scheduler(core, added)
  lazily.__index = added
  return added[name]
end
return setmetatable(runtime, lazily)
