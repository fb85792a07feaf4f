--- On LuaJIT, replaces the commonest metamethods of shared and frozen tables with ones that its
--- compiler can see through. Each tries a function of table_ffi.c, and then the ordinary one.

---@type table<string, any>
local native = ...
local ffi = native.ffi
if type(ffi) ~= "table" then return end
local getmetatable, rawequal, rawget, type = getmetatable, rawequal, rawget, type

local NUMBER, NIL, FALSE, TRUE, OBJECT, KEEPER, DECLINED = -1, -2, -3, -4, -5, -6, -7
local FIELD, RAW, BORDER, KEY_AT, VALUE_AT = 0, 1, 2, 3, 4

local block = ffi.cast("struct { char text[1024]; double number; } *", native.ffi_block)
local text, to_string = ffi.cast("const char *", block), ffi.string
local read = ffi.cast("int (*)(void *, void *, int, const char *, double)", native.ffi_read)
local write = ffi.cast("bool (*)(void *, void *, const char *, double, int, const char *, double)",
  native.ffi_write)
local address_of = ffi.cast("double (*)(void *)", native.ffi_address)

-- A handle that is here keeps its object, and so its address, from being used again.
local handles = setmetatable({}, { __mode = "v" }) -- by address
local classes = setmetatable({}, { __mode = "kv" }) -- by keeper

--- This leaves out a light userdata, and C looks for a handle's mark.
local function may_be_handle(value)
  return type(value) == "userdata" and type(getmetatable(value)) ~= "nil"
end

local function read_key(t, how, key)
  if type(key) == "string" then return read(block, t, how, key, #key) end
  if type(key) == "number" then return read(block, t, how, nil, key) end
  return DECLINED
end

--- What the last read found; nil if the ordinary function has to say, or else for NIL.
local function value_of(kind)
  if kind == NUMBER then return block.number end
  if kind >= 0 then return to_string(text, kind) end
  if kind == OBJECT then return handles[block.number] end
  if kind == TRUE or kind == FALSE then return kind == TRUE end
  return nil
end

local function noted(value)
  if may_be_handle(value) then handles[address_of(value)] = value end
  return value
end

--- The class that the last read found the keeper of, if `t` shows it already (see metatable.h).
local function class_of(t)
  local class = classes[handles[block.number] or false]
  return class and rawequal(getmetatable(t), class) and class
end

local function learn_class(t)
  local class, keeper = native.metatable(t)
  if class then classes[noted(keeper)] = class end
end

local function fast_index(ordinary)
  return function(t, key)
    local kind = may_be_handle(t) and read_key(t, FIELD, key) or DECLINED
    local value = value_of(kind)
    if type(value) ~= "nil" or kind == NIL then return value end
    if kind == OBJECT then return noted(ordinary(t, key)) end
    if kind == KEEPER then
      local class = class_of(t)
      if class then
        local handler = rawget(class, "__index")
        if type(handler) == "function" then return (handler(t, key)) end
        if type(handler) == "nil" then return nil end
        return handler[key]
      end
      learn_class(t)
    end
    return ordinary(t, key)
  end
end

local function fast_len(ordinary)
  return function(t)
    if may_be_handle(t) and read(block, t, BORDER, nil, 0) == NUMBER then return block.number end
    return ordinary(t)
  end
end

local function write_value(t, key_text, key_number, value)
  local kind = type(value)
  if kind == "number" then return write(block, t, key_text, key_number, NUMBER, nil, value) end
  if kind == "string" then return write(block, t, key_text, key_number, #value, value, 0) end
  if kind ~= "boolean" and kind ~= "nil" then return false end
  local constant = value and TRUE or kind == "nil" and NIL or FALSE
  return write(block, t, key_text, key_number, constant, nil, 0)
end

local function fast_newindex(ordinary)
  return function(t, key, value)
    if may_be_handle(t) then
      if type(key) == "string" and write_value(t, key, #key, value) then return end
      if type(key) == "number" and write_value(t, nil, key, value) then return end
    end
    return ordinary(t, key, value)
  end
end

local ordinary_rawget, ordinary_pair = native.rawget, native.pair

function native.rawget(t, key)
  local kind = read_key(t, RAW, key)
  local value = value_of(kind)
  if type(value) ~= "nil" or kind == NIL then return value end
  return noted(ordinary_rawget(t, key))
end

function native.pair(t, place)
  local kind = read(block, t, KEY_AT, nil, place)
  if kind == NIL then return nil end
  local key = value_of(kind)
  local value = value_of(read(block, t, VALUE_AT, nil, place))
  if type(key) ~= "nil" and type(value) ~= "nil" then return key, value end
  key, value = ordinary_pair(t, place)
  return key, noted(value)
end

local Table, Frozen = native.Table, native.Frozen
Table.__index, Table.__len, Table.__newindex, Frozen.__index, Frozen.__len =
  fast_index(Table.__index), fast_len(Table.__len), fast_newindex(Table.__newindex),
  fast_index(Frozen.__index), fast_len(Frozen.__len)
