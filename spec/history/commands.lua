--- Each call on a container, twice: on Tram's objects, and on a model in plain Lua.
---
--- `real(world, a, b, timeout)` and `model(state, a, b, timeout, owner)` must agree on results.
--- `a` is 1 or 2, and `b` a number below 1000, from which a command makes what it needs. A model
--- takes any timeout as one that has expired.
local tram = require "tram"

local commands = {}

--- What the model raises to block.
commands.BLOCKED = {}

local function blocked(timeout)
  if not timeout then error(commands.BLOCKED) end
  return nil, "timeout"
end

--- One of each way that a value is stored: in its word, or in a box.
local function scalar(n)
  return ({ n, n + 0.5, "s" .. n, ("long"):rep(5) .. n, 2 ^ 70 + n * 2 ^ 30, n % 4 < 2 })[n % 6 + 1]
end

local function item(n)
  return n % 7 == 0 and { n, { scalar(n) } } or scalar(n)
end

--- Small integers most of all, so that the table has a border.
local function key(a, b)
  return a == 1 and b % 6 + 1 or scalar(b % 12)
end

local CAPACITIES = { 2, false }

--- If set, it gives a new store for each world's vars, queues and table.
---@type (fun(): tram.Store)?
commands.new_store = nil

---@return table world Tram's objects
---@return table state their model
function commands.new_world(lifo)
  local store = commands.new_store and commands.new_store()
  return {
    vars = store and { store:var("a", 0), store:var("b", 0) } or { tram.var(0), tram.var(0) },
    queues = store and { store:queue("c", CAPACITIES[1]), store:queue "d" }
      or { tram.queue(CAPACITIES[1]), tram.queue() },
    table = store and store:table "e" or tram.table(),
    locks = { tram.lock(), tram.lock() },
    semaphore = tram.semaphore(1),
    promises = { tram.promise(), tram.promise() },
    cond = tram.cond { order = lifo and "lifo" or "fifo" },
  }, {
    vars = { 0, 0 },
    queues = { { items = {} }, { items = {} } },
    table = {},
    locks = { { holds = 0 }, { holds = 0 } },
    permits = 1,
    promises = { {}, {} },
    waiters = {},
    notified = {},
  }
end

---@class history.Command
---@field name string
---@field real function
---@field model function
---@field refusal? string part of the message of an error that it may raise
---@field blocks? boolean it can block, and takes no timeout

---@type table<string, history.Command[]>
commands.of = {}

local function define(container, name, real, model, traits)
  local command = traits or {}
  command.name, command.real, command.model = container .. "." .. name, real, model
  commands.of[container] = commands.of[container] or {}
  table.insert(commands.of[container], command)
end

-- Vars --------------------------------------------------------------------------------------------

local function stored(b)
  if b % 16 > 0 then return b % 4 > 0 and b % 5 or item(b) end
end

define("var", "get", function(w, a) return w.vars[a]:get() end, function(s, a) return s.vars[a] end)

define("var", "set", function(w, a, b) w.vars[a]:set(stored(b)) end,
  function(s, a, b) s.vars[a] = stored(b) end)

define("var", "add", function(w, a, b) return w.vars[a]:add(b % 3 - 1) end, function(s, a, b)
  if type(s.vars[a]) ~= "number" then error "does not hold a number" end
  s.vars[a] = s.vars[a] + (b % 3 - 1)
  return s.vars[a]
end, { refusal = "does not hold a number" })

local function successor(value, b)
  return type(value) == "number" and (value * 3 + b) % 5 or 0
end

define("var", "update", function(w, a, b) return w.vars[a]:update(successor, b) end,
  function(s, a, b)
    s.vars[a] = successor(s.vars[a], b)
    return s.vars[a]
  end)

define("var", "wait_until", function(w, a, b, timeout)
  return w.vars[a]:wait_until(b % 2 == 0 and "==" or "~=", b % 5, timeout)
end, function(s, a, b, timeout)
  if (s.vars[a] == b % 5) == (b % 2 == 0) then return s.vars[a] end
  return blocked(timeout)
end)

-- Queues ------------------------------------------------------------------------------------------

local function put(s, a, b, timeout)
  local queue = s.queues[a]
  if queue.closed then return nil, "closed" end
  if #queue.items == CAPACITIES[a] then return blocked(timeout) end
  table.insert(queue.items, item(b))
  return true
end

local function peek(s, a, _, timeout)
  local queue = s.queues[a]
  if #queue.items > 0 then return queue.items[1] end
  if queue.closed then return nil, "closed" end
  return blocked(timeout)
end

local function take(s, a, b, timeout)
  if #s.queues[a].items > 0 then return table.remove(s.queues[a].items, 1) end
  return peek(s, a, b, timeout)
end

for _, container in ipairs { "queue", "queue", "select" } do
  define(container, "put", function(w, a, b, t) return w.queues[a]:put(item(b), t) end, put)
end

-- Closing is for good, so it is rare.
for _, container in ipairs { "queue", "select" } do
  define(container, "close", function(w, a, b) if b < 60 then w.queues[a]:close() end end,
    function(s, a, b) if b < 60 then s.queues[a].closed = true end end)
end

define("queue", "take", function(w, a, _, timeout) return w.queues[a]:take(timeout) end, take)
define("queue", "peek", function(w, a, _, timeout) return w.queues[a]:peek(timeout) end, peek)

define("queue", "length", function(w, a) return #w.queues[a] end,
  function(s, a) return #s.queues[a].items end)

define("queue", "drain", function(w, a, b) return b < 300 and w.queues[a]:drain() end,
  function(s, a, b)
    if b >= 300 then return false end
    local items = s.queues[a].items
    s.queues[a].items = {}
    return items
  end)

define("select", "select", function(w, a, _, timeout)
  return tram.select({ w.queues[a], w.queues[3 - a] }, timeout)
end, function(s, a, _, timeout)
  for index, number in ipairs { a, 3 - a } do
    if #s.queues[number].items > 0 then return index, take(s, number) end
  end
  if s.queues[1].closed and s.queues[2].closed then return nil, "closed" end
  return blocked(timeout)
end)

-- Tables ------------------------------------------------------------------------------------------

define("table", "get", function(w, a, b) return w.table[key(a, b)] end,
  function(s, a, b) return s.table[key(a, b)] end)

define("table", "set", function(w, a, b) w.table[key(a, b)] = scalar(b % 97) end,
  function(s, a, b) s.table[key(a, b)] = scalar(b % 97) end)

define("table", "remove", function(w, a, b) w.table[key(a, b)] = nil end,
  function(s, a, b) s.table[key(a, b)] = nil end)

define("table", "await", function(w, a, b)
  return tram.atomic(function() return w.table[key(a, b)] ~= nil or tram.retry() end)
end, function(s, a, b) return s.table[key(a, b)] ~= nil or blocked() end, { blocks = true })

define("table", "count", function(w) return tram.count(w.table) end, function(s)
  local count = 0
  for _ in pairs(s.table) do count = count + 1 end
  return count
end)

local function contents(s) return s.table end

define("table", "snapshot", function(w) return tram.snapshot(w.table) end, contents)

define("table", "pairs", function(w)
  return tram.atomic(function()
    local found = {}
    for k, v in tram.pairs(w.table) do found[k] = v end
    return found
  end)
end, contents)

-- Any border will do.
define("table", "border", function(w)
  return tram.atomic(function()
    local border = #w.table
    return (border == 0 or w.table[border] ~= nil) and w.table[border + 1] == nil
  end)
end, function() return true end)

-- Locks and semaphores ----------------------------------------------------------------------------

local function is_open_to(lock, owner) return lock.holds == 0 or lock.owner == owner end

define("lock", "acquire", function(w, a, _, timeout) return w.locks[a]:acquire(timeout) end,
  function(s, a, _, timeout, owner)
    if not is_open_to(s.locks[a], owner) then return blocked(timeout) end
    s.locks[a] = { owner = owner, holds = s.locks[a].holds + 1 }
    return true
  end)

-- Twice as likely as acquiring, so that a lock is often free.
for _ = 1, 2 do
  define("lock", "release", function(w, a) w.locks[a]:release() end, function(s, a, _, _, owner)
    local lock = s.locks[a]
    if lock.holds == 0 or lock.owner ~= owner then error "not the lock's owner" end
    lock.holds = lock.holds - 1
  end, { refusal = "not the lock's owner" })
end

define("lock", "subscribe", function(w, a) w.locks[a]:subscribe() end, function(s, a, _, _, owner)
  if not is_open_to(s.locks[a], owner) then blocked() end
end, { blocks = true })

for _ = 1, 2 do
  define("semaphore", "acquire", function(w, _, _, timeout) return w.semaphore:acquire(timeout) end,
    function(s, _, _, timeout)
      if s.permits == 0 then return blocked(timeout) end
      s.permits = s.permits - 1
      return true
    end)
end

define("semaphore", "release", function(w) w.semaphore:release() end,
  function(s) s.permits = s.permits + 1 end)

-- Promises ----------------------------------------------------------------------------------------

define("promise", "settle", function(w, a, b)
  if b < 200 then return w.promises[a]:resolve(item(b), b) end
  if b < 400 then return w.promises[a]:reject(item(b), "traceback") end
end, function(s, a, b)
  if b >= 400 then return end
  if s.promises[a].status then return nil, "settled" end
  s.promises[a] = { status = b < 200 and "done" or "failed", b = b }
  return true
end)

define("promise", "join", function(w, a, _, timeout) return w.promises[a]:join(timeout) end,
  function(s, a, _, timeout)
    local status, b = s.promises[a].status, s.promises[a].b
    if not status then return blocked(timeout) end
    return status == "done", item(b), status == "done" and b or "traceback"
  end)

define("promise", "status", function(w, a) return w.promises[a]:status() end,
  function(s, a) return s.promises[a].status or "running" end)

-- Conds. The model's waiters are in the order in which they are due. ------------------------------

local function notify(s, index)
  if s.waiters[index] then table.insert(s.notified, table.remove(s.waiters, index).id) end
end

define("cond", "notify_one", function(w) w.cond:notify_one() end, function(s) notify(s, 1) end)

define("cond", "notify_best", function(w) w.cond:notify_best() end, function(s)
  local best = 1
  for index, waiter in ipairs(s.waiters) do
    if waiter.priority > s.waiters[best].priority then best = index end
  end
  notify(s, best)
end)

define("cond", "notify_all", function(w, _, b) if b < 200 then w.cond:notify_all() end end,
  function(s, _, b)
    while b < 200 and s.waiters[1] do notify(s, 1) end
  end)

return commands
