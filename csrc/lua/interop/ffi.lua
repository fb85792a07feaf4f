--- On LuaJIT, replaces the hottest methods with ones that its compiler can see through. Each tries
--- a function of ffi.c, which gives NaN if it has done nothing, and then the ordinary
--- method.

---@type table<string, any>, table<string, any>
local native, exports = ...
local loaded, preload = native.loaded, native.preload
local getmetatable, type = getmetatable, type

-- The interpreter's FFI calls are slower than its calls of C functions.
exports.is_installed = loaded.jit and loaded.jit.status() and (loaded.ffi or preload.ffi) ~= nil
  or false
if not exports.is_installed then return end
local ffi = loaded.ffi or preload.ffi("ffi")

local Method = ffi.typeof "double (*)(void *thread, void *handle, double number)"
local thread = ffi.cast("void *", native.thread)
local Var, Queue = native.Var, native.Queue

--- A table can have a handle's metatable too.
local function is(metatable, value)
  return type(value) == "userdata" and getmetatable(value) == metatable
end

---@param make fun(fast: function, ordinary: function): function
local function replace(metatable, name, make)
  local ordinary = metatable.__index[name]
  metatable.__index[name] = make(ffi.cast(Method, native[name]), ordinary)
  native.replace(ordinary, metatable.__index[name])
end

replace(Var, "get", function(fast, ordinary)
  return function(self)
    if is(Var, self) then
      local value = fast(thread, self, 0)
      if value == value then return value end
    end
    return ordinary(self)
  end
end)

replace(Var, "set", function(fast, ordinary)
  return function(self, value)
    if type(value) == "number" and is(Var, self) and fast(thread, self, value) == value then
      return
    end
    return ordinary(self, value)
  end
end)

replace(Var, "add", function(fast, ordinary)
  return function(self, amount)
    if type(amount) == "number" and is(Var, self) then
      local sum = fast(thread, self, amount)
      if sum == sum then return sum end
    end
    return ordinary(self, amount)
  end
end)

replace(Queue, "put", function(fast, ordinary)
  return function(self, item, timeout)
    if type(item) == "number" and type(timeout) == "nil" and is(Queue, self) then
      if fast(thread, self, item) == item then return true end
    end
    return ordinary(self, item, timeout)
  end
end)

replace(Queue, "take", function(fast, ordinary)
  return function(self, timeout)
    if type(timeout) == "nil" and is(Queue, self) then
      local item = fast(thread, self, 0)
      if item == item then return item end
    end
    return ordinary(self, timeout)
  end
end)
