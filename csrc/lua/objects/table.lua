--- Iterating over shared and frozen tables, and calling the metamethods of their own metatables.
--- Any read here may park, and so may a metamethod.

--- `kind` gives "table" or "frozen", and like every Tram call may pause a task. `metatable` gives
--- such a table's own, with its keeper, and any other value's usual one. `look_up` gives the keeper
--- and the metatable if the key is absent. `store` assigns, heeding a metatable but that keeper's.
---@class tram.TableNatives
---@field kind fun(value: any): string?
---@field metatable fun(value: any): table?, userdata?
---@field look_up fun(t: tram.Table, key: any): userdata?, table?
---@field store fun(t: tram.Table, key: any, value: any, keeper: userdata?)
---@field border fun(t: any): integer `#t`, heeding no metatable
---@field pair fun(t: tram.Frozen, place: integer): any, any the key and value at a place, from 0
---@field [string] function

---@type tram.TableNatives, table<string, any>
local native, exports = ...
local kind, metatable, fail = native.kind, native.metatable, native.fail
local rawget, type = rawget, type

---@return any
local function metafield(value, name)
  local found = metatable(value)
  return found and rawget(found, name)
end

--- The keys are fixed in one transaction. As in a Lua table, a field may change until it is read.
---@param t tram.Table|tram.Frozen
---@return fun(): any, any
function exports.pairs(t)
  local done = 0
  if kind(t) == "frozen" then
    local pair = native.pair
    return function()
      done = done + 1
      return pair(t, done - 1)
    end, t
  end
  local get, keys, count = native.rawget, native.keys(t)
  return function()
    while done < count do
      done = done + 1
      local key = keys[done]
      local value = get(t, key)
      if value ~= nil then return key, value end
    end
    return nil
  end, t
end

function exports.freeze(t) return native.freeze(native.snapshot(t)) end

function exports.getmetatable(t)
  local found = metatable(t)
  local shown = found and rawget(found, "__metatable")
  if shown == nil then return found end
  return shown
end

--- Reads an absent key through `handler`, the metatable's __index.
function exports.inherit(handler, t, key)
  kind(t)
  if type(handler) == "function" then return (handler(t, key)) end
  return handler[key]
end

function exports.__newindex(t, key, value)
  local keeper, found = native.look_up(t, key)
  local handler = found and rawget(found, "__newindex")
  if handler == nil then return native.store(t, key, value, keeper) end
  if type(handler) == "function" then return handler(t, key, value) end
  handler[key] = value
end

for name, usual in pairs {
  __len = native.border, __tostring = native.address, __pairs = exports.pairs,
} do
  exports[name] = function(t) return (metafield(t, name) or usual)(t) end
end

local function refuse(action, value)
  fail("attempt to " .. action .. " a tram." .. (kind(value) or "table") .. " value")
end

function exports.__call(t, ...)
  return (metafield(t, "__call") or refuse("call", t))(t, ...)
end

--- If the first operand is not one of these tables, Lua has tried its metamethod already. The
--- second is looked at either way, so that the handler can ask Lua for its class. A string's
--- metamethod could only fail.
local function handler_of(name, a, b)
  local second = type(b) ~= "string" and metafield(b, name)
  return kind(a) and metafield(a, name) or second
end

for action, names in pairs {
  ["perform arithmetic on"] = { "add", "sub", "mul", "div", "mod", "pow", "unm", "idiv" },
  ["perform bitwise operation on"] = { "band", "bor", "bxor", "shl", "shr", "bnot" },
  concatenate = { "concat" },
  compare = { "lt" },
} do
  for _, name in ipairs(names) do
    local event = "__" .. name
    exports[event] = function(a, b)
      return (handler_of(event, a, b) or refuse(action, kind(a) and a or b))(a, b)
    end
  end
end

function exports.__eq(a, b)
  local handler = handler_of("__eq", a, b)
  return handler and handler(a, b) or false
end

-- Whether this Lua takes `a <= b` to be `not (b < a)` where there is no __le.
local probe = setmetatable({}, { __lt = function() end })
local derives_le, problem = pcall(function() return probe <= probe end)
if problem == "not enough memory" then error(problem, 0) end

function exports.__le(a, b)
  local handler = handler_of("__le", a, b)
  if handler then return handler(a, b) end
  handler = derives_le and (metafield(b, "__lt") or metafield(a, "__lt"))
  return not (handler or refuse("compare", kind(a) and a or b))(b, a)
end
