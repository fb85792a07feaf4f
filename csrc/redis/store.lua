--- Stores and handles, and the calls that take objects of any kind.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, _, rock = ...
local tram, attempt, layout, fail = native.tram, rock.attempt, rock.layout, native.fail
local select, setmetatable, type = select, setmetatable, type

local links = setmetatable({}, { __mode = "v" }) -- by their settings

--- By handle: for an object its tram.redis.Object, and for a store what is below.
local stores, objects = setmetatable({}, { __mode = "k" }), setmetatable({}, { __mode = "k" })

---@return { link: tram.redis.Link, handles: table<string, userdata> }
local function store_of(handle)
  if stores[handle] then return stores[handle] end
  local _, settings = native.describe(handle)
  local place = table.concat({ settings.address, settings.db, settings.prefix }, "\n")
  local key = ("%q %q %q %a %a"):format(place, settings.user or "", settings.password or "",
                                        settings.timeout, settings.lease)
  local link = links[key] or rock.Link.new(settings, place)
  links[key], stores[handle] = link, { link = link, handles = setmetatable({}, { __mode = "v" }) }
  return stores[handle]
end

--- Nil for anything but a remote object.
---@return tram.redis.Object?
function rock.object_of(handle)
  local object = objects[handle]
  if not object then
    local kind, name, store = native.describe(handle)
    if not store then return nil end
    object = layout.object(store_of(store).link, store, kind, name)
    objects[handle] = object
    if kind == "var" then rock.note_var(object) end
  end
  return object
end

-- Arguments ---------------------------------------------------------------------------------------

function rock.refuse(position, name, why)
  fail(("bad argument #%d to '%s' (%s)"):format(position, name, why))
end

function rock.check_number(value, position, name)
  return (type(value) == "number" or type(value) == "string") and tonumber(value)
    or rock.refuse(position, name, "number expected, got " .. type(value))
end

--- Nil stands for ever.
function rock.check_timeout(timeout, position, name)
  if timeout == nil then return nil end
  timeout = rock.check_number(timeout, position, name)
  if timeout ~= timeout then rock.refuse(position, name, "the time is NaN") end
  return timeout < math.huge and timeout or nil
end

--- Raises unless it is a remote object, of a store that is open. The binding checks a method's.
function rock.check_object(handle, position, name)
  local object = rock.object_of(handle) or tram.type(handle) and fail(native.MIXED)
    or rock.refuse(position, name, "Tram object expected, got " .. type(handle))
  if native.is_closed(object.store) then fail "the store is closed" end
  return object
end

-- Stores ------------------------------------------------------------------------------------------

local function greet(link)
  local connection, problem = link:connect(link.address, rock.now() + link.settings.timeout)
  if connection then
    connection.used, link.idle[#link.idle + 1] = rock.now(), connection
  elseif not problem:find "^LOADING" then
    link:fail(problem)
  end
end

--- Outside a transaction it asks the server at once, so that a wrong setting shows where it is
--- made.
function exports.connect(url, options)
  local handle = native.new("store", rock.settings_of(url, options))
  local link = store_of(handle).link
  if native.in_transaction() then return handle end
  link:notice_fork()
  if not link.idle[1] then greet(link) end
  rock.views.fetch(link, {})
  return handle
end

function exports.disconnect(store)
  if stores[store] then stores[store].link:disconnect() end
  rock.ring_all()
end

local function find(t, object, head)
  local found = attempt.head(t, object)
  if not found then
    local deletes = (t.changes[object.name] or {}).deletes
    attempt.assign(t, t.changes, object.name,
                   { object = object, is_new = true, head = head, deletes = deletes })
  elseif found:sub(1, 1) ~= object.letter then
    attempt.refuse_kind(object, found)
  end
end

--- `first` is a var's value, or a queue's capacity.
function exports.find(store, name, kind, first)
  local head = "t"
  if kind == "var" then
    head = "v" .. layout.encode(first, "argument 2")
  elseif kind == "queue" then
    first = tonumber(first or 0)
    head = ("q%d 0 0 0"):format(first < 1e14 and first or 0)
  end
  local handles = store_of(store).handles
  local handle = handles[kind .. name] or native.new(kind, name, store)
  handles[kind .. name] = handle
  rock.perform(find, rock.object_of(handle), head)
  return handle
end

local function delete(t, object)
  if not attempt.head(t, object) then return false end
  if not attempt.is_unlocked(t, object) then attempt.block(t, object) end
  attempt.assign(t, t.changes, object.name,
                 { object = object, is_new = true, head = false, deletes = true })
  return true
end

function exports.delete(store, name)
  return rock.perform(delete, layout.object(store_of(store).link, store, "object", name))
end

function exports.equal(a, b)
  local kind, name, store = native.describe(a)
  local other_kind, other_name, other_store = native.describe(b)
  return store ~= nil and other_store ~= nil and kind == other_kind and name == other_name
    and store_of(store).link.place == store_of(other_store).link.place
end

-- Waiting for less than all that was read ---------------------------------------------------------

function exports.await(...)
  local list = { ... }
  for i = 1, select("#", ...) do list[i] = rock.check_object(list[i], i, "await") end
  local t
  for _, object in ipairs(list) do
    t = attempt.enter(object) or fail "tram.await called outside a transaction"
    t.awaited = t.awaited or rock.views.new_conditions()
    t.awaited.values[object.head] = attempt.read(t, object.head)
    if object.kind == "table" then
      t.awaited.values["e:" .. object.name] = attempt.read(t, "e:" .. object.name)
    end
  end
  if t then
    for field in next, t.awaited.values do t.wanted[field] = t.wanted[field] or "" end
  end
  native.block()
end

function exports.wait_pred(...)
  local t = attempt.enter()
  local was_plainly_blocked = t.is_plainly_blocked
  local holds = native.holds(...)
  t.is_plainly_blocked = was_plainly_blocked
  if holds then return end
  t.predicates = t.predicates or {}
  table.insert(t.predicates, { n = select("#", ...), ... })
  native.block()
end
