--- What every other script builds on; script.h explains tail calls.

---@type table<string, any>, table<string, any>
local native, exports = ...
local load, rawequal, select, TAIL_CALL = load, rawequal, select, native.TAIL_CALL

-- See traceback.h.
exports.note_traceback, exports.traceback = native.note_traceback, native.traceback
exports.raise_again, exports.raise_noted = native.raise_again, native.raise_noted

-- The scripts' xpcall restores the message of a stack overflow; see compat_luajit.h.
if native.is_luajit then
  local plain_xpcall, UNHANDLED = xpcall, "error in error handling"

  local function restore(ok, ...)
    if not ok and rawequal((...), UNHANDLED) and native.traceback(...) == native.NO_TRACEBACK then
      return false, "stack overflow"
    end
    return ok, ...
  end

  function xpcall(...) return restore(plain_xpcall(...)) end -- luacheck: ignore 121
end

-- An upvalue that is never used. It tells interop/lualanes.c that a function is being copied.
local beacon = {}
exports.beacon = beacon

local function call(f, ...) return f(...) end

--- Makes the tail calls that C functions ask for, and returns the results of the last.
---@return any ...
local function trampoline(...)
  if false then return beacon end -- luacheck: ignore 511
  if (...) and rawequal((...), TAIL_CALL) then return trampoline(call(select(2, ...))) end
  return ...
end
exports.trampoline = trampoline

--- Gives a C function a trampoline of its own; see wrap.h.
---@param tram_wrapped function
---@return function
function exports.wrap(tram_wrapped)
  return function(...) return trampoline(tram_wrapped(...)) end
end

--- Calls `f(...)`. Should the coroutine be closed meanwhile, so is `guard`, where Lua can do that.
---@type fun(guard: userdata|table, f: function, ...): ...
exports.guarded = not native.is_luajit and
  load("local guard <close>, f = ...; return f(select(3, ...))", "=tram", "t", { select = select })
  or function(_, f, ...) return f(...) end
