--- What defer.c cannot do itself after a commit.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local setmetatable, type, xpcall = setmetatable, type, xpcall
local note_traceback, when_called = base.note_traceback, native.when_called

local COMMITTED = "the transaction did commit, but a deferred call failed: "

-- It crosses to lanes, which this chunk's own `tostring` could not on LuaJIT.
local DeferredError = {
  __tostring = function(self) return COMMITTED .. ("%s"):format(self.error) end,
}

--- On LuaJIT, makes a deferred call, and goes back to C with the stack that that had.
function exports.call(f, ...)
  local ok, problem = xpcall(f, note_traceback)
  return when_called(ok, problem, ...)
end

--- Follows the calls, if one has failed or the transaction ended in a wait on a condition variable.
---@param plan table  the wait's; see defer.h
---@return any ...
function exports.wait_or_fail(plan, problem, traceback, waits, has_failed)
  local failure = has_failed and (type(problem) == "string" and COMMITTED .. problem
    or setmetatable({ committed = true, error = problem }, DeferredError)) or nil
  if waits then return plan.continue(plan, failure, traceback) end
  return native.raise_noted(failure, traceback)
end
