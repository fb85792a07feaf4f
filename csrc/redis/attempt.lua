--- What a body's calls on remote objects have in common: reading through the transaction's view,
--- and logging writes so that a nested level can be undone (see lua/call/remote_attempt.h).

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, _, _, rock = ...
local layout, views, fail = rock.layout, rock.views, native.fail
local next, note_write = next, native.note_write

--- What an attempt has done to one object. Each kind adds fields of its own.
---@class tram.redis.Change
---@field object tram.redis.Object
---@field deletes? boolean  whatever had the name
---@field is_new? boolean   what the server has under the name no longer counts
---@field head? string|false  to be set; false if there is no object now

---@class tram.redis.Transaction: tram.redis.Conditions
---@field link? tram.redis.Link  and `store` and `view`, from its first call on
---@field call any[]  the body and its arguments
---@field is_fresh? boolean  whether the view has been current since it began, or last slept
---@field wanted table<string, string>  what a new view is to have; see view.lua
---@field refetched integer  how many fields it has had to fetch again
---@field is_blind? boolean  it only writes, so it may take an object to be there and unlocked
---@field probed? table<string, string>  the latches whose holders are alive
---@field recheck? number    when to ask that again
--- Of the attempt:
---@field reads integer
---@field changes table<string, tram.redis.Change>  by name
---@field undo any[]  a table, a key and the old value, for each write
---@field writes integer
---@field need? "fetch"|"probe"|"conflict"  why it was stopped, and `needed` has the details
---@field is_plainly_blocked? boolean  in some branch, so that any change to its reads wakes it

local attempt = {}
rock.attempt = attempt

--- Past this many fields fetched again, a transaction needs the reservation to make headway.
attempt.MOST_REFETCHED = 20000

--- By token, the holders of latches in this state (see defer.lua).
attempt.holders = setmetatable({}, { __mode = "v" })

---@type tram.redis.Transaction?
attempt.running = nil

function attempt.undo_to(t, writes)
  local undo = t.undo
  for last = 3 * t.writes, 3 * writes + 3, -3 do undo[last - 2][undo[last - 1]] = undo[last] end
  t.writes = writes
end

--- Sets a field of one of the attempt's own tables, in a way that is undone with its level.
function attempt.assign(t, into, key, value)
  note_write()
  local undo, last = t.undo, 3 * t.writes
  undo[last + 1], undo[last + 2], undo[last + 3], t.writes = into, key, into[key], t.writes + 1
  into[key] = value
end

--- The running transaction, with that store bound to it; or nil outside one.
---@param object? { link: tram.redis.Link, store: tram.Store }
---@return tram.redis.Transaction?
function attempt.enter(object)
  local writes = native.enter()
  if not writes then return nil end
  local t = attempt.running
  if t.writes > writes then attempt.undo_to(t, writes) end
  if object and t.store ~= object.store then
    if not t.link then
      t.link, t.store, t.view = object.link, object.store, views.take(object.link)
    elseif t.link.place ~= object.link.place then
      fail "a transaction cannot use two remote stores; use one after the other"
    end
  end
  return t
end

-- Reading -----------------------------------------------------------------------------------------

local function want(wanted, fields)
  for field in next, fields do wanted[field] = wanted[field] or "" end
end

--- Fetches all that the transaction has had any use for. Returns nil only if `at_once`.
function attempt.refresh(t, at_once)
  want(t.wanted, t.values)
  want(t.wanted, t.kinds)
  local view = views.fetch(t.link, t.wanted, at_once)
  if not view then return nil end
  if not views.merge(t.view, view) then
    if t.is_fresh then t.refetched = t.refetched + view.size / 64 end
    t.view = view
  end
  t.is_fresh = true
  return true
end

--- A small transaction asks for everything again, which takes one round trip whatever has changed.
function attempt.load(t, missing, at_once)
  for field, extent in next, missing do
    if extent ~= "" or not t.wanted[field] then t.wanted[field] = extent end
  end
  if t.reads > 32 then
    local more = views.fetch(t.link, missing, at_once)
    if not more then return nil end
    if views.merge(t.view, more) then
      t.is_fresh = true
      return true
    end
  end
  return attempt.refresh(t, at_once)
end

--- Returns once the view has what is missing; it may be another view by then. If other coroutines
--- could run meanwhile, the attempt is stopped instead, since a body cannot yield.
---@param missing table<string, string>
function attempt.miss(t, missing)
  local view, was_fresh = t.view, t.is_fresh
  t.need, t.needed = "fetch", missing
  if not native.parks() and t.refetched <= attempt.MOST_REFETCHED
    and attempt.load(t, missing, true) then
    if t.view == view or views.hold(t.view, t) then return end
    t.need = was_fresh and "conflict" or nil
  end
  native.stop()
end
local miss = attempt.miss

--- A field's value, on which the outcome then depends.
---@return string|false
function attempt.read(t, field)
  while t.view.cells[field] == nil do miss(t, { [field] = "" }) end
  local value = t.view.cells[field]
  t.values[field], t.reads = value, t.reads + 1
  return value
end

--- The head under an object's name, on whose kind the outcome then depends. `on_miss` may add to
--- the fields that are fetched along with it.
---@param on_miss? fun(t: tram.redis.Transaction, object: tram.redis.Object, missing: table, x: any)
---@return string|false
function attempt.head(t, object, on_miss, x)
  local change = t.changes[object.name]
  if change and change.is_new then return change.head end
  local cells = t.view.cells
  while cells[object.head] == nil or cells[object.latch] == nil do
    if t.is_blind then
      t.kinds[object.head] = object.letter
      return object.letter
    end
    local missing = { [object.head] = "", [object.latch] = "" }
    if on_miss then on_miss(t, object, missing, x) end
    miss(t, missing)
    cells = t.view.cells
  end
  local head = cells[object.head]
  if head then t.kinds[object.head] = head:sub(1, 1) else t.values[object.head] = false end
  t.reads = t.reads + 1
  return head
end

--- Whether no other's deferred call has the object locked, and whether the caller's has.
function attempt.is_unlocked(t, object)
  local latch = t.view.cells[object.latch]
  if latch == nil then latch = not t.is_blind and attempt.read(t, object.latch) end
  t.values[object.latch] = latch
  if not latch then return true, false end
  local holder = attempt.holders[latch:match "^%S+ %S+"]
  if holder and holder.owner == native.owner() then return true, true end
  if t.probed and t.probed[object.latch] == latch then return false end
  t.need, t.needed = "probe", object.latch
  native.stop()
end

function attempt.refuse_kind(object, head)
  local kind = layout.KINDS[head:sub(1, 1)]
  if not kind then layout.damaged(object, "it is of no known kind") end
  fail(("the store's '%s' is a %s, not a %s"):format(object.name, kind, object.kind))
end

--- Every use of an object begins with this. Returns whether it can go on.
function attempt.open(t, object, on_miss, x)
  local head = attempt.head(t, object, on_miss, x)
  if not head then
    fail(("the store has no %s '%s': it was deleted, or the server has lost it"):format(
      object.kind, object.name))
  end
  if head:sub(1, 1) ~= object.letter then attempt.refuse_kind(object, head) end
  return attempt.is_unlocked(t, object)
end

-- Writing and blocking ----------------------------------------------------------------------------

---@return tram.redis.Change
function attempt.change(t, object)
  if not t.changes[object.name] then
    attempt.assign(t, t.changes, object.name, { object = object })
  end
  return t.changes[object.name]
end

--- Call at the start of a call that has a timeout, whether or not it will block.
function attempt.visit(object, timeout)
  return timeout and timeout > 0 and native.visit(object.site) or 0
end

--- Leaves the body, unless the time is up.
---@return nil, "timeout"
function attempt.block(t, object, timeout, visit)
  if not timeout or timeout > 0 then t.is_plainly_blocked = true end
  native.block(timeout, object.site, visit)
  return nil, "timeout"
end

--- attempt.open, for a call with no timeout.
function attempt.open_or_block(t, object, on_miss, x)
  local is_open, is_own = attempt.open(t, object, on_miss, x)
  if not is_open then attempt.block(t, object) end
  return is_own
end
