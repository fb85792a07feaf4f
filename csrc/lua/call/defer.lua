--- Makes the deferred calls of a transaction that has committed.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local setmetatable, type, xpcall = setmetatable, type, xpcall
local guarded, note_traceback = base.guarded, base.note_traceback

local COMMITTED = "the transaction did commit, but a deferred call failed: "

-- It crosses to lanes, which this chunk's own `tostring` could not on LuaJIT.
local DeferredError = {
  __tostring = function(self) return COMMITTED .. ("%s"):format(self.error) end,
}

--- Makes every call, whatever becomes of the others. Returns the error to raise, if any,
--- and the traceback of its cause.
---@param anchors table  what the transaction refers to; see anchors.h
---@return string|table|nil, string?
local function make_deferred_calls(anchors)
  local failure, traceback
  for index in native.next_deferred, anchors.post_commit do
    local ok, problem = false, "a C function returned an error"
    if index then ok, problem = xpcall(anchors[index], note_traceback) end
    if not ok and not failure then
      failure = type(problem) == "string" and COMMITTED .. problem
        or setmetatable({ committed = true, error = problem }, DeferredError)
      traceback = index and base.traceback(problem)
    end
  end
  return failure, traceback
end

--- What follows the commit of a transaction that returned `...`.
---@param anchors table
---@param waits boolean  whether it ended in a wait on a condition variable
---@return any ...
function exports.after_commit(anchors, waits, ...)
  local failure, traceback = guarded(anchors.post_commit, make_deferred_calls, anchors)
  if waits then return anchors.continue(anchors, failure, traceback) end
  if failure then base.raise_noted(failure, traceback) end
  return ...
end
