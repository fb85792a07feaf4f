--- The names and contents of fields (see docs/layout.md), as far as a client works them out.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, _, _, rock = ...
local tram, fail, encode, decode = native.tram, native.fail, rock.encode, rock.decode
local tonumber = tonumber

local layout = { FORMAT = "1", KINDS = { v = "var", q = "queue", t = "table" } }
rock.layout = layout

--- What a state knows of a remote object.
---@class tram.redis.Object
---@field link tram.redis.Link
---@field store tram.Store
---@field kind string
---@field letter string  with which its head begins
---@field name string
---@field head string    the name of that field
---@field latch string   likewise
---@field scope string   how the fields of a table's keys begin
---@field site integer   stands for it among a transaction's timed calls
---@field turns? table<string, tram.Lock>  see queue.lua

local objects = 0

---@return tram.redis.Object
function layout.object(link, store, kind, name)
  objects = objects + 1
  return { link = link, store = store, kind = kind, letter = kind:sub(1, 1), name = name,
           head = "o:" .. name, latch = "l:" .. name, scope = "k:" .. #name .. ":" .. name,
           site = objects }
end

function layout.item(object, place) return ("i:%d:"):format(place) .. object.name end

--- A queue's capacity, which is 0 if it has none; the places of its first item and its next one;
--- and "1" if it is closed, or else "0". Nothing, if `head` is not a queue's.
function layout.queue(head)
  local capacity, first, next, closed = (head or ""):match "^q(%d+) (%d+) (%d+) ([01])$"
  if not closed or #capacity > 14 or #next > 14 or tonumber(first) > tonumber(next) then return end
  return tonumber(capacity), tonumber(first), tonumber(next), closed
end

--- The name of the table that has this field, and the key.
function layout.split_key(field)
  local size, start = field:match "^k:(%d+):()"
  if size then return field:sub(start, start + size - 1), field:sub(start + size) end
end

local function bucket_of(key)
  local bucket = 0
  for i = #key > 16 and #key - 15 or 1, #key do bucket = (bucket * 31 + key:byte(i)) % 251 end
  return bucket
end

--- What is published when the field changes. An item goes with a change to its queue's head. Names
--- that have no object share topics, since nothing would remove a flag of their own.
---@param absent table<string, true>  those names
---@return string?
function layout.topic(field, absent)
  local name, key = layout.split_key(field)
  if name then return "b:" .. bucket_of(key) .. ":" .. name end
  name = field:match "^[olne]:(.*)$"
  if absent[name or false] then return "a:" .. bucket_of(name) end
  return not field:find "^i:" and field or nil
end

local function thaw(value) return tram.type(value) == "frozen" and tram.snapshot(value) or value end

---@param what string  names the value in an error
---@return string
function layout.encode(value, what)
  local bytes, problem = encode(value, thaw)
  return bytes or fail(what .. ": " .. problem)
end

function layout.damaged(object, problem)
  fail(("the store's %s '%s' is damaged: %s"):format(object.kind, object.name, problem))
end

function layout.decode(object, bytes, skipped)
  local ok, value = decode(bytes, skipped)
  if not ok then layout.damaged(object, "a value cannot be read, since " .. value) end
  return value
end
