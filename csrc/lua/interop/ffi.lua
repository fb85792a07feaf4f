--- On LuaJIT, replaces the hottest methods with ones that its compiler can see through. Each tries
--- a function of ffi.c, which gives NaN if it has done nothing, and then the ordinary
--- method, in an upvalue of the name that wrap.h gives.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local loaded, preload = native.loaded, native.preload
local beacon, getmetatable, type = base.beacon, getmetatable, type

-- The interpreter's FFI calls are slower than its calls of C functions.
exports.is_installed = loaded.jit and loaded.jit.status() and (loaded.ffi or preload.ffi) ~= nil
  or false
if not exports.is_installed then return end
local ffi = loaded.ffi or preload.ffi("ffi")

local Method = ffi.typeof "double (*)(void *thread, void *handle, double number, const void *extra)"
local LONGEST, INFINITY = 1020, 1 / 0

-- What strings need. In a method that LuaLanes has copied this is nil, and `fast` gives NaN.
local found = ffi.new "struct { int32_t size; bool is_other; char bytes[1020]; }"
local strings = setmetatable({
  found = found,
  bytes = ffi.cast("char *", found.bytes),
  make = ffi.string,
  thread = ffi.cast("void *", native.thread),
  set = ffi.cast(Method, native.set_string),
  put = ffi.cast(Method, native.put_string),
  take = ffi.cast(Method, native.take_string),
}, { __lanesignore = true })
local uses = 0 -- of `found`. A finalizer or a hook may use it before a string has been made of it.
local thread = ffi.cast("void *", native.thread)
local Var, Queue = native.Var, native.Queue

--- A table can have a handle's metatable too. Each method calls this first, for the beacon's sake.
local function is(metatable, value)
  if false then return beacon end -- luacheck: ignore 511
  return type(value) == "userdata" and getmetatable(value) == metatable
end

local function is_short_string(value)
  return type(value) == "string" and #value <= LONGEST and strings
end

-- A loop that gets tables cannot be compiled, and there trying costs more than the method. So after
-- finding one, some calls do not try.
local skips = 0

local function is_worth_trying()
  if skips == 0 then return true end
  skips = skips - 1
  return false
end

local function note_declined()
  if strings and strings.found.is_other then skips, strings.found.is_other = 15, false end
end

---@param make fun(fast: function, tram_wrapped: function): function
local function replace(metatable, name, make)
  local tram_wrapped = metatable.__index[name]
  metatable.__index[name] = make(ffi.cast(Method, native[name]), tram_wrapped)
  native.replace(tram_wrapped, metatable.__index[name])
end

replace(Var, "get", function(fast, tram_wrapped)
  return function(self)
    if is(Var, self) and is_worth_trying() then
      local use = uses + 1
      uses = use
      local value = fast(thread, self, 0, strings and strings.found)
      if value < INFINITY then return value end
      if value == value then
        value = strings.make(strings.bytes, strings.found.size)
        if uses == use then return value end
      end
      note_declined()
    end
    return tram_wrapped(self)
  end
end)

replace(Var, "set", function(fast, tram_wrapped)
  return function(self, value)
    if is(Var, self) and type(value) == "number" and fast(thread, self, value, nil) == value then
      return
    elseif is_short_string(value) and is(Var, self) then
      if strings.set(strings.thread, self, #value, value) >= 0 then return end
    end
    return tram_wrapped(self, value)
  end
end)

replace(Var, "add", function(fast, tram_wrapped)
  return function(self, amount)
    if is(Var, self) and type(amount) == "number" then
      local sum = fast(thread, self, amount, nil)
      if sum == sum then return sum end
    end
    return tram_wrapped(self, amount)
  end
end)

replace(Queue, "put", function(fast, tram_wrapped)
  return function(self, item, timeout)
    if is(Queue, self) and type(item) == "number" and type(timeout) == "nil" then
      if fast(thread, self, item, nil) == item then return true end
    elseif is_short_string(item) and type(timeout) == "nil" and is(Queue, self) then
      if strings.put(strings.thread, self, #item, item) >= 0 then return true end
    end
    return tram_wrapped(self, item, timeout)
  end
end)

replace(Queue, "take", function(fast, tram_wrapped)
  return function(self, timeout)
    if is(Queue, self) and type(timeout) == "nil" and is_worth_trying() then
      uses = uses + 1
      local item = fast(thread, self, 0, strings and strings.found)
      if item < INFINITY then return item end
      if item == item then
        item = strings.make(strings.bytes, strings.found.size)
        if strings.take(strings.thread, self, #item, item) >= 0 then return item end
      end
      note_declined()
    end
    return tram_wrapped(self, timeout)
  end
end)

function exports.replace_functions(tram)
  local Table = native.Table
  replace({ __index = tram }, "count", function(fast, tram_wrapped)
    return function(t)
      if is(Table, t) then
        local count = fast(thread, t, 0, nil)
        if count == count then return count end
      end
      return tram_wrapped(t)
    end
  end)
end
