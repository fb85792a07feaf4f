--- lock:with, outside a transaction.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local guarded, note_traceback, raise_again = base.guarded, base.note_traceback, base.raise_again

local Holding = {
  __close = function(self)
    if self[1] then native.release_if_held(self[1]) end
  end,
}

local function finish_holding(holding, ok, ...)
  local lock = holding[1]
  holding[1] = nil
  if ok then
    lock:release()
    return ...
  end
  native.release_if_held(lock)
  raise_again((...))
end

local function hold(holding, f, ...)
  return finish_holding(holding, xpcall(f, note_traceback, ...))
end

---@return any ...
function exports.with_lock(lock, f, ...)
  local holding = setmetatable({ lock }, Holding)
  lock:acquire()
  return guarded(holding, hold, holding, f, ...)
end
