--- Remote queues. An attempt depends on no more of a queue than it has seen: a put that there was
--- room, and a take which item came first. So a put conflicts with neither a take nor another put.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, _, rock = ...
local tram, attempt, layout, now = native.tram, rock.attempt, rock.layout, rock.now
local object_of, perform, check_timeout, assign =
  rock.object_of, rock.perform, rock.check_timeout, attempt.assign
local max, min, pcall = math.max, math.min, pcall

--- The attempt's own items follow the server's. It has taken some of each.
---@class tram.redis.QueueChange: tram.redis.Change
---@field taken? integer
---@field own_taken? integer
---@field closes? boolean
---@field [integer] string

local UNCHANGED = {}

rock.kinds.queue = {
  add_effects = function(words, change)
    local head, n = change.object.head, #words
    if change.taken then
      words[n + 1], words[n + 2], words[n + 3], n = "pop", head, ("%d"):format(change.taken), n + 3
    end
    for i = (change.own_taken or 0) + 1, #change do
      words[n + 1], words[n + 2], words[n + 3], n = "push", head, change[i], n + 3
    end
    if change.closes then words[n + 1], words[n + 2], words[n + 3] = "close", head, "" end
  end,
  apply = function(view, change)
    view.cells[change.object.head] = nil
    for field, value in next, view.cells do
      if field:find "^i:" and (change.taken or not value) then view.cells[field] = nil end
    end
  end,
}

-- In a transaction --------------------------------------------------------------------------------

--- Returns the bounds to narrow, the change so far, and of the server's queue its length, the
--- place of its first item, and whether it is closed.
---@return tram.redis.Bounds, tram.redis.QueueChange, integer, integer, string
local function look(t, object)
  local change = t.changes[object.name] or UNCHANGED
  local capacity, first, after, closed =
    layout.queue(change.is_new and change.head or t.view.cells[object.head])
  if not capacity then
    attempt.read(t, object.head)
    layout.damaged(object, "its head cannot be read")
  end
  local bounds = not change.is_new and t.bounds[object.head] or { capacity = capacity, least = 0 }
  if not change.is_new then t.bounds[object.head] = bounds end
  return bounds, change, after - first, first, closed
end

local function is_closed(bounds, change, closed)
  if not change.closes then bounds.closed = closed end
  return change.closes or closed == "1"
end

--- How much longer than the server's the queue is by now.
local function growth(change) return #change - (change.own_taken or 0) - (change.taken or 0) end

local function fetch_items(_, object, missing, count)
  missing[object.head] = ("%d"):format(count)
end

--- The next item's bytes, or true if they are not needed; or nil, and whether it is closed.
--- `ahead` is how many the caller may want.
local function front(t, object, ahead, is_unread)
  while true do
    local bounds, change, length, first, closed = look(t, object)
    local taken = change.taken or 0
    if taken >= length then
      bounds.most = min(bounds.most or taken, taken)
      local own = change[(change.own_taken or 0) + 1]
      return own, not own and is_closed(bounds, change, closed)
    end
    local field = layout.item(object, first + taken)
    if is_unread or t.view.cells[field] ~= nil then
      bounds.first, bounds.least = first, max(bounds.least, taken + 1)
      return is_unread or attempt.read(t, field) or layout.damaged(object, "an item is missing")
    end
    attempt.miss(t, { [object.head] = ("%d"):format(min(length, 2 * taken + ahead)) })
  end
end

--- After `front` has found one.
local function pop(t, object)
  local _, _, length = look(t, object)
  local change = attempt.change(t, object)
  local counter = (change.taken or 0) < length and "taken" or "own_taken"
  assign(t, change, counter, (change[counter] or 0) + 1)
end

local function put_all(t, object, timeout, items)
  local visit = attempt.visit(object, timeout)
  if not attempt.open(t, object) then return attempt.block(t, object, timeout, visit) end
  local bounds, change, length, _, closed = look(t, object)
  if bounds.capacity > 0 and #items > bounds.capacity then
    rock.refuse(1, "put_all", ("%d items can never fit in a queue of capacity %d"):format(
      #items, bounds.capacity))
  end
  if is_closed(bounds, change, closed) then return nil, "closed" end
  if bounds.capacity > 0 then
    local most = bounds.capacity - #items - growth(change)
    if length > most then
      bounds.least = max(bounds.least, most + 1)
      return attempt.block(t, object, timeout, visit)
    end
    bounds.most = min(bounds.most or most, most)
  end
  change = attempt.change(t, object)
  for i = 1, #items do assign(t, change, #change + 1, items[i]) end
  return true
end

--- `how` is "take", "peek" or "discard".
local function get(t, object, timeout, how)
  local visit = attempt.visit(object, timeout)
  if not attempt.open(t, object, how ~= "discard" and fetch_items or nil, 1) then
    return attempt.block(t, object, timeout, visit)
  end
  local bytes, closed = front(t, object, 1, how == "discard")
  if closed then return nil, "closed" end
  if not bytes then return attempt.block(t, object, timeout, visit) end
  local item = how == "discard" or layout.decode(object, bytes)
  if item == nil then layout.damaged(object, "an item is nil") end
  if how ~= "peek" then pop(t, object) end
  return item
end

local function collect(t, object, most)
  local items = {}
  while #items < most do
    local bytes = front(t, object, min(most - #items, 4096))
    if not bytes then break end
    local item = layout.decode(object, bytes)
    if item == nil then layout.damaged(object, "an item is nil") end
    items[#items + 1] = item
    pop(t, object)
  end
  return items
end

--- A level of its own undoes the takes before an item that cannot be read.
local function take_many(t, object, timeout, most)
  local visit = attempt.visit(object, timeout)
  if attempt.open(t, object, fetch_items, min(most, 4096)) then
    local items = tram.atomic(collect, t, object, most)
    if items[1] ~= nil then return items end
    if select(2, front(t, object, 1)) then return nil, "closed" end
  end
  return attempt.block(t, object, timeout, visit)
end

local function drain(t, object)
  attempt.open_or_block(t, object, fetch_items, 4096)
  return tram.atomic(collect, t, object, math.huge)
end

local function length_of(t, object)
  attempt.open_or_block(t, object)
  local bounds, change, length = look(t, object)
  bounds.least, bounds.most = length, length
  return length + growth(change)
end

local function close(t, object)
  attempt.open_or_block(t, object)
  look(t, object)
  assign(t, attempt.change(t, object), "closes", true)
end

local function fetch_fronts(_, _, missing, objects)
  for _, object in ipairs(objects) do missing[object.head], missing[object.latch] = "1", "" end
end

local function select_from(t, _, timeout, objects)
  local visit, is_open = attempt.visit(objects[1], timeout), false
  for i, object in ipairs(objects) do
    attempt.enter(object)
    -- A queue that is locked may turn out to have an item, so it cannot be passed over.
    if not attempt.open(t, object, fetch_fronts, objects) then
      return attempt.block(t, objects[1], timeout, visit)
    end
    local bytes, closed = front(t, object, 1)
    if bytes then return i, get(t, object, nil, "take") end
    is_open = is_open or not closed
  end
  if is_open then return attempt.block(t, objects[1], timeout, visit) end
  return nil, "closed"
end

-- By itself, a put or a take is one operation of the server's
-- --------------------------------------

local function sleep(object, words, deadline)
  words[9] = "watch"
  return object.link:sleep(object.store, { [object.head] = true }, deadline, words, true)
end

--- Of a state's coroutines, only the first in line asks the server again at each change.
local function sleep_in_turn(object, words, deadline)
  if not native.parks() then return sleep(object, words, deadline) end
  object.turns = object.turns or { put = tram.lock(), take = tram.lock() }
  local turn = object.turns[words[5]]
  if not turn:acquire(deadline - now()) then return object.link:commit(words) end
  local ok, status, result = pcall(sleep, object, words, deadline)
  turn:release()
  if not ok then error(status, 0) end
  return status, result
end

--- Returns the status, the item, and what is left of the timeout.
local function alone(object, operation, timeout, item)
  local link, deadline = object.link, timeout and now() + timeout or math.huge
  local words = link:command(operation, "", "", object.name, "", item)
  local status, result = link:commit(words)
  if status == "blocked" and (timeout or 1) > 0 then
    status, result = sleep_in_turn(object, words, deadline)
  end
  return status == "blocked" and "timeout" or status, result, timeout and deadline - now()
end

exports["QUEUE.put"] = function(self, item, timeout)
  local object = object_of(self)
  timeout = check_timeout(timeout, 2, "put")
  if item == nil then rock.refuse(1, "put", "nil is not an item") end
  item = layout.encode(item, "argument 1")
  if not native.in_transaction() then
    local status, _, left = alone(object, "put", timeout, item)
    if status == "done" then return true end
    if status ~= "unusual" then return nil, status end
    timeout = left
  end
  return perform(put_all, object, timeout, { item })
end

--- An item that cannot be read goes back to the front.
local function take(self, timeout)
  local object = object_of(self)
  native.will_take()
  if not native.in_transaction() then
    local status, bytes, left = alone(object, "take", timeout)
    if status == "done" then
      local ok, item = pcall(layout.decode, object, bytes)
      if ok and item ~= nil then return item end
      object.link:commit(object.link:command("commit", "", "", "", "unpop", object.head, bytes))
      if ok then layout.damaged(object, "an item is nil") end
      error(item, 0)
    end
    if status ~= "unusual" then return nil, status end
    timeout = left
  end
  return perform(get, object, timeout, "take")
end

exports["QUEUE.take"] = function(self, timeout)
  return take(self, check_timeout(timeout, 1, "take"))
end

local function next_item(self)
  rock.check_object(self, 1, "each")
  return take(self)
end

exports["QUEUE.each"] = function(self) return next_item, self end

exports["QUEUE.peek"] = function(self, timeout)
  return perform(get, object_of(self), check_timeout(timeout, 1, "peek"), "peek")
end

exports["QUEUE.discard"] = function(self, timeout)
  native.will_take()
  return perform(get, object_of(self), check_timeout(timeout, 1, "discard"), "discard")
end

exports["QUEUE.put_all"] = function(self, list, timeout)
  if type(list) ~= "table" and tram.type(list) ~= "frozen" and tram.type(list) ~= "table" then
    rock.refuse(1, "put_all", "table expected, got " .. type(list))
  end
  timeout = check_timeout(timeout, 2, "put_all")
  local items = {}
  for i = 1, #list do
    local item = list[i]
    if item == nil then native.fail(("item %d: nil is not an item"):format(i)) end
    items[i] = layout.encode(item, "item " .. i)
  end
  return perform(put_all, object_of(self), timeout, items)
end

exports["QUEUE.take_many"] = function(self, most, timeout)
  most = rock.check_number(most, 1, "take_many")
  if most ~= math.huge and most % 1 ~= 0 then
    rock.refuse(1, "take_many", "number has no integer representation")
  elseif most < 1 then
    rock.refuse(1, "take_many", "the number of items must be at least 1")
  end
  native.will_take()
  return perform(take_many, object_of(self), check_timeout(timeout, 2, "take_many"), most)
end

exports["QUEUE.drain"] = function(self)
  native.will_take()
  return perform(drain, object_of(self))
end

exports["QUEUE.close"] = function(self) return perform(close, object_of(self)) end
exports["QUEUE.__len"] = function(self) return perform(length_of, object_of(self)) end

function exports.select(queues, timeout)
  local objects = {}
  for i = 1, #queues do
    local queue = queues[i]
    if tram.type(queue) ~= "queue" then
      rock.refuse(1, "select",
                  ("queue expected at index %d, got %s"):format(i, tram.type(queue) or type(queue)))
    end
    objects[i] = rock.check_object(queue, 1, "select")
  end
  native.will_take()
  return perform(select_from, objects[1], check_timeout(timeout, 2, "select"), objects)
end
