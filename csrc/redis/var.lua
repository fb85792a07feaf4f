--- Remote vars. The value is in the head, after its letter.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, _, rock = ...
local tram, attempt, layout, fail = native.tram, rock.attempt, rock.layout, native.fail
local object_of, perform, type = rock.object_of, rock.perform, type
local byte, VAR = string.byte, ("v"):byte()

rock.kinds.var = {
  add_effects = function() end,
  apply = function(view, change)
    if change.head then rock.views.add(view, change.object.head, change.head) end
  end,
}

function rock.note_var(object)
  local link = object.link
  link.vars = link.vars or setmetatable({}, { __mode = "k" })
  link.vars[object] = true
end

local getupvalue = debug and debug.getupvalue or function() end

--- The vars that a body was given, or has as upvalues, are the likeliest to be wanted next.
local function fetch_named(t, object, missing)
  local function consider(value)
    local other = type(value) == "userdata" and object_of(value)
    if other and other.kind == "var" and other.link == object.link then
      missing[other.head], missing[other.latch] = "", ""
    end
  end
  for i = 1, 6 do
    local value = t.call[i]
    consider(value)
    for place = 1, type(value) == "function" and 12 or 0 do
      local name, upvalue = getupvalue(value, place)
      if not name then break end
      consider(upvalue)
    end
  end
end

--- A transaction that has missed several vars fetches ever more of the others that this state has.
local function fetch_others(t, object, missing)
  t.var_misses = (t.var_misses or 0) + 1
  if t.var_misses == 1 then return fetch_named(t, object, missing) end
  if t.var_misses < 4 then return end
  local left, cells = t.var_misses * t.var_misses, t.view.cells
  for other in next, object.link.vars do
    if cells[other.head] == nil then
      missing[other.head], missing[other.latch], left = "", "", left - 1
      if left == 0 then break end
    end
  end
end

local function value_of(t, object)
  local change = t.changes[object.name]
  return layout.decode(object, change and change.head or attempt.read(t, object.head), 1)
end

--- The head of a var that the attempt has not changed, if the view has it, and has no latch.
local function head_at_hand(t, object)
  local cells = t.view.cells
  local head = cells[object.head]
  if head and cells[object.latch] == false and not t.changes[object.name] and byte(head) == VAR then
    return head
  end
end

local function get(t, object)
  local head = head_at_hand(t, object)
  if not head then
    attempt.open_or_block(t, object, fetch_others)
    return value_of(t, object)
  end
  local values = t.values
  values[object.head], values[object.latch], t.reads = head, false, t.reads + 1
  return layout.decode(object, head, 1)
end

local function set(t, object, head)
  if t.values[object.head] and t.values[object.latch] == false and head_at_hand(t, object) then
    return attempt.assign(t, t.changes, object.name, { object = object, head = head })
  end
  attempt.open_or_block(t, object, fetch_others)
  attempt.assign(t, attempt.change(t, object), "head", head)
end

local function add(t, object, amount)
  local value = get(t, object)
  if type(value) ~= "number" then fail "attempt to add to a var that does not hold a number" end
  value = value + amount
  set(t, object, "v" .. rock.encode(value))
  return value
end

exports["VAR.get"] = function(self) return perform(get, object_of(self)) end

exports["VAR.set"] = function(self, value)
  return rock.perform_blindly(set, object_of(self), "v" .. layout.encode(value, "argument 1"))
end

exports["VAR.add"] = function(self, amount)
  if type(amount) ~= "number" then
    rock.refuse(1, "add", "number expected, got " .. type(amount))
  end
  return perform(add, object_of(self), amount)
end

local function update(object, f, ...)
  local value = f(perform(get, object), ...)
  perform(set, object, "v" .. layout.encode(value, "the new value"))
  return value
end

exports["VAR.update"] = function(self, f, ...)
  local metatable = getmetatable(f)
  if type(f) ~= "function" and (type(metatable) == "table" and not metatable.__call
    or metatable == nil) then
    rock.refuse(1, "update", "function expected, got " .. type(f))
  end
  return tram.atomic(update, object_of(self), f, ...)
end

--- Strings are ordered by their bytes, whatever the locale.
local function is_less(a, b)
  if type(a) == "number" then return a < b end
  for i = 1, math.min(#a, #b) do
    if a:byte(i) ~= b:byte(i) then return a:byte(i) < b:byte(i) end
  end
  return #a < #b
end

local RELATIONS = {
  ["=="] = rawequal,
  ["~="] = function(a, b) return not rawequal(a, b) end,
  ["<"] = is_less,
  ["<="] = function(a, b) return a == b or is_less(a, b) end,
  [">"] = function(a, b) return is_less(b, a) end,
  [">="] = function(a, b) return a == b or is_less(b, a) end,
}

local function wait_until(t, object, operator, bound, timeout)
  local visit = attempt.visit(object, timeout)
  if attempt.open(t, object) then
    local value = value_of(t, object)
    if operator:find "^[<>]" and type(value) ~= type(bound) then
      fail "attempt to compare the value of a var with a bound of another type"
    end
    if RELATIONS[operator](value, bound) then return value end
  end
  return attempt.block(t, object, timeout, visit)
end

exports["VAR.wait_until"] = function(self, operator, bound, timeout)
  local kind = type(bound)
  if not RELATIONS[operator or false] then
    rock.refuse(1, "wait_until", ("invalid option '%s'"):format(tostring(operator)))
  elseif operator:find "^[<>]" and kind ~= "number" and kind ~= "string" then
    rock.refuse(2, "wait_until", "only numbers and strings have an order")
  elseif kind == "table" or kind == "function" then
    rock.refuse(2, "wait_until", "a copy never equals the original; use tram.wait_pred")
  end
  layout.encode(bound, "argument 2")
  return perform(wait_until, object_of(self), operator, bound,
                 rock.check_timeout(timeout, 3, "wait_until"))
end
