--- Views: copies of some fields, all as they were at one reading of the store's clock. An attempt
--- reads from one view, and notes the conditions on which its outcome depends.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local _, _, _, rock = ...
local layout, now, next = rock.layout, rock.now, next

---@class tram.redis.View
---@field cells table<string, string|false>  by field
---@field keys table<string, string[]>  by a table's name, the fields of all its keys
---@field clock string|false
---@field epoch integer  the link's
---@field size integer   roughly, in bytes
---@field time? number   when it was last known to be current

--- What an attempt has found out about a queue, which other puts and takes may leave true.
---@class tram.redis.Bounds
---@field capacity integer
---@field first? integer  the place of its first item
---@field least integer   and `most`: its length
---@field most? integer
---@field closed? string

---@class tram.redis.Conditions
---@field values table<string, string|false>
---@field kinds table<string, string>  by head, its first letter
---@field bounds table<string, tram.redis.Bounds>  by head

local views = {}
rock.views = views

-- A transaction may begin with the view that the last one left, and so need no round trip until it
-- commits. It does so only if the state has heard of no later commit.
local KEPT_FOR, LARGEST_KEPT = 0.05, 2 ^ 20

function views.new(link, clock)
  return { cells = {}, keys = {}, clock = clock, epoch = link.epoch, size = 0 }
end

function views.take(link)
  local view = link.view
  link.view = nil
  if view and view.clock == link.clock and view.epoch == link.epoch
    and now() - view.time < KEPT_FOR then
    return view
  end
  return views.new(link)
end

function views.keep(link, view)
  if view.size < LARGEST_KEPT then link.view, view.time = view, now() end
end

function views.add(view, field, value)
  local before = view.cells[field]
  view.size = view.size + (before == nil and 64 or 0) + #(value or "") - #(before or "")
  view.cells[field] = value
end

--- A field's value, or nil if the view does not have it.
---@param table_name? string  if it is the field of a key
function views.get(view, field, table_name)
  local value = view.cells[field]
  if value == nil and table_name and view.keys[table_name] then return false end
  return value
end

-- Fetching ----------------------------------------------------------------------------------------

local function request(link, words, at_once)
  if at_once then return link:request_at_once(words) end
  local reply, problem = link:in_turn(link.request, words)
  if not reply and problem ~= "oversized" then link:fail(problem) end
  return reply
end

--- `wanted` has "" for a field alone. A queue's head may have how many items to bring along, and a
--- table's edition "all", for its keys. Returns nil only if `at_once`.
---@param wanted table<string, string>
---@return tram.redis.View?
local function fetch(link, wanted, at_once)
  local words, count = { "HMGET", link.hash, "format", "clock" }, 4
  for field, extent in next, wanted do
    if extent ~= "" then
      count = nil
      break
    end
    count = count + 1
    words[count] = field
  end
  local reply = count and request(link, words, at_once)
  if reply then
    if reply[1] and reply[1] ~= layout.FORMAT then
      if at_once then return nil end
      link:fail("TRAMFORMAT " .. reply[1]:sub(1, 20))
    end
    local view = views.new(link, reply[2])
    for i = 5, count do views.add(view, words[i], reply[i - 2]) end
    link.clock = view.clock
    return view
  elseif count and at_once then
    return nil
  end

  words = link:command "read"
  for field, extent in next, wanted do words[#words + 1], words[#words + 2] = field, extent end
  reply = request(link, words, at_once)
  if not reply then return not at_once and link:fail "the reply is too large" or nil end
  local view, found, keys = views.new(link, reply[2]), reply[3], nil
  for i = 1, #found, 2 do
    local field = found[i]
    if wanted[field] == "all" then
      keys = {}
      view.keys[field:sub(3)] = keys
    end
    -- A key that is also wanted by itself comes twice.
    if keys and found[i + 1] and not keys[field]
      and view.keys[layout.split_key(field) or 0] == keys then
      keys[#keys + 1], keys[field] = field, true
    end
    views.add(view, field, found[i + 1])
  end
  link.clock = view.clock
  return view
end
views.fetch = fetch

--- Adds `more` to a view, if there was no commit between them. Returns whether so.
function views.merge(view, more)
  if not view.clock or more.clock ~= view.clock or more.epoch ~= view.epoch then return false end
  for field, value in next, more.cells do views.add(view, field, value) end
  for name, keys in next, more.keys do view.keys[name] = keys end
  return true
end

-- Conditions --------------------------------------------------------------------------------------

function views.new_conditions() return { values = {}, kinds = {}, bounds = {} } end

--- As the server would decide, in a view that has all their fields.
---@param conditions tram.redis.Conditions
function views.hold(view, conditions)
  local cells = view.cells
  for field, value in next, conditions.values do
    if cells[field] ~= value then return false end
  end
  for field, letter in next, conditions.kinds do
    if (cells[field] or ""):sub(1, 1) ~= letter then return false end
  end
  for field, bounds in next, conditions.bounds do
    local capacity, first, after, closed = layout.queue(cells[field])
    if capacity ~= bounds.capacity or (bounds.first or first) ~= first
      or (bounds.closed or closed) ~= closed or after - first < bounds.least
      or after - first > (bounds.most or after) then
      return false
    end
  end
  return true
end

local function number_or_any(number) return number and ("%d"):format(number) or "*" end

--- Appends their clauses to `words`, and returns that.
---@param conditions tram.redis.Conditions
function views.add_clauses(words, conditions)
  local n, values, bounds = #words, conditions.values, conditions.bounds
  for field, value in next, values do
    words[n + 1], words[n + 2], words[n + 3], n = "is", field, value or "", n + 3
  end
  for field, letter in next, conditions.kinds do
    if values[field] == nil and not bounds[field] then
      words[n + 1], words[n + 2], words[n + 3], n = "kind", field, letter, n + 3
    end
  end
  for field, found in next, bounds do
    words[n + 1], words[n + 2], words[n + 3], n = "queue", field, ("%d %s %d %s %s"):format(
      found.capacity, number_or_any(found.first), found.least, number_or_any(found.most),
      found.closed or "*"), n + 3
  end
  return words
end
