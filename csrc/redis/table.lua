--- Remote tables. Each key has a field, so transactions on different keys do not conflict. A table
--- in one is a single value, and is read as a frozen table, so that no write to it is silently
--- lost.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, _, rock = ...
local tram, attempt, layout, views = native.tram, rock.attempt, rock.layout, rock.views
local perform = rock.perform
local floor, next, tonumber, type = math.floor, next, tonumber, type
local tointeger = rawget(math, "tointeger") or function(number) return number == 0 and 0 end

---@class tram.redis.TableChange: tram.redis.Change
---@field fields? table<string, string|false>

local NONE = {}

rock.kinds.table = {
  add_effects = function(words, change)
    local n = #words
    for field, value in next, change.fields or NONE do
      words[n + 1], words[n + 2], words[n + 3], n = "key", field, value or "", n + 3
    end
  end,
  apply = function(view, change)
    local name = change.object.name
    view.cells["n:" .. name], view.cells["e:" .. name], view.keys[name] = nil, nil, nil
    for field, value in next, change.fields or NONE do views.add(view, field, value) end
  end,
}

--- Functions such as tram.count come here too.
local function object_of(handle) return rock.check_object(handle, 1, "table") end

--- Nil for what cannot be a key.
local function field_of(object, key)
  local kind = type(key)
  if kind == "number" then
    key = key == key and (tointeger(key) or key) or nil
  elseif kind ~= "boolean" and (kind ~= "string" or #key > 65535) then
    return nil
  end
  if key ~= nil then return object.scope .. rock.encode(key) end
end

--- A transaction that has missed enough of a table's keys fetches them all. It does so sooner if
--- each miss costs it a rerun.
local function fetch_key(t, object, missing, field)
  local count_field = "n:" .. object.name
  t.key_misses = t.key_misses or {}
  local misses = (t.key_misses[object] or 0) + 1
  t.key_misses[object], missing[field] = misses, ""
  if misses < 4 then return end
  missing[count_field] = ""
  local count, most = t.view.cells[count_field], misses * (native.parks() and 128 or 16)
  if count == false or (tonumber(count or "") or math.huge) <= most then
    missing["e:" .. object.name] = "all"
  end
end

local function committed(t, object, field)
  while true do
    local value = views.get(t.view, field, object.name)
    if value ~= nil then
      t.values[field], t.reads = value, t.reads + 1
      return value
    end
    local missing = {}
    fetch_key(t, object, missing, field)
    attempt.miss(t, missing)
  end
end

---@return string|false
local function look_up(t, object, field)
  local change = t.changes[object.name] or NONE
  local own = (change.fields or NONE)[field]
  if own ~= nil then return own end
  return not change.is_new and committed(t, object, field)
end

local function get(t, object, field)
  attempt.open_or_block(t, object, field and fetch_key, field)
  local bytes = field and look_up(t, object, field)
  if not bytes then return nil end
  local value = layout.decode(object, bytes)
  if type(value) == "table" then return (tram.freeze(value)) end
  return value
end

local function set(t, object, field, bytes)
  attempt.open_or_block(t, object)
  local change = attempt.change(t, object)
  change.fields = change.fields or {}
  attempt.assign(t, change.fields, field, bytes)
end

local function fetch_field(_, _, missing, field)
  missing[field] = field:find "^e" and "all" or ""
end

local function count_of(t, object)
  attempt.open_or_block(t, object, fetch_field, "n:" .. object.name)
  local change = t.changes[object.name] or NONE
  local count = not change.is_new and attempt.read(t, "n:" .. object.name) or "0"
  count = #count < 15 and tonumber(count:match "^%d+$" or "")
    or layout.damaged(object, "its count cannot be read")
  for field, value in next, change.fields or NONE do
    local was_there = not change.is_new and committed(t, object, field)
    count = count + (value and 1 or 0) - (was_there and 1 or 0)
  end
  return count
end

--- The search starts from the count, but the outcome depends only on the keys that it tries.
local function border_of(t, object)
  attempt.open_or_block(t, object, fetch_field, "n:" .. object.name)
  local function has(index) return look_up(t, object, field_of(object, index)) end
  local count = tonumber((t.view.cells["n:" .. object.name] or ""):match "^%d+$" or 1)
  local low, high, step = 0, math.max(1, math.min(count, 1073741824)), 1
  while has(high) do low, high, step = high, high + step, step * 2 end
  while high - low > 1 do
    local middle = floor((low + high) / 2)
    if has(middle) then low = middle else high = middle end
  end
  return low
end

--- A plain table with the same keys, and with their values if `with_values`.
local function copy_of(t, object, with_values)
  local edition, copy = "e:" .. object.name, {}
  attempt.open_or_block(t, object, fetch_field, edition)
  local change = t.changes[object.name] or NONE
  local own = change.fields or NONE
  local function add(field, bytes)
    local key = layout.decode(object, field, #object.scope)
    if key == nil or key ~= key or type(key) == "table" then
      layout.damaged(object, "a key is nil, NaN or a table")
    end
    if with_values then copy[key] = layout.decode(object, bytes) else copy[key] = true end
  end
  if not change.is_new then
    while not t.view.keys[object.name] do attempt.miss(t, { [edition] = "all" }) end
    attempt.read(t, edition)
    for _, field in ipairs(t.view.keys[object.name]) do
      if own[field] == nil then add(field, t.view.cells[field]) end
    end
  end
  for field, bytes in next, own do
    if bytes then add(field, bytes) end
  end
  return copy
end

exports["TABLE.__index"] = function(self, key)
  local object = object_of(self)
  return perform(get, object, field_of(object, key))
end

exports["TABLE.__newindex"] = function(self, key, value)
  local object = object_of(self)
  local field = field_of(object, key) or native.fail(
    key == nil and "table index is nil" or key ~= key and "table index is NaN"
      or "a key of a remote table is a boolean, a number, or a string of under 64 KiB")
  rock.perform_blindly(set, object, field, value ~= nil and layout.encode(value, "the value"))
  return self
end

exports["TABLE.__len"] = function(self) return perform(border_of, object_of(self)) end

--- The keys are fixed in one transaction, and a sequence comes first.
exports["TABLE.__pairs"] = function(self)
  local present, keys, done = perform(copy_of, object_of(self), false), {}, 0
  while present[#keys + 1] do present[#keys + 1], keys[#keys + 1] = nil, #keys + 1 end
  for key in next, present do keys[#keys + 1] = key end
  return function()
    while done < #keys do
      done = done + 1
      local value = self[keys[done]]
      if value ~= nil then return keys[done], value end
    end
    return nil
  end, self
end

function exports.count(self) return perform(count_of, object_of(self)) end
function exports.snapshot(self) return perform(copy_of, object_of(self), true) end
