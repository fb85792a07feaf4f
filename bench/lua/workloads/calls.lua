--- An operation is one use of a `call`, in one thread, once a second has run a transaction.
local tram = require "tram"
local timed = require "timed"

local queue, var = tram.queue(), tram.var(0)
local function nothing() end

local Item = {}
Item.__index = Item
function Item:double() return 2 * self.id end
function Item:heavier(other) return self.weight > other.weight end

--- Each does the i'th operation, and returns i.
---@type table<string, fun(i: integer): integer>
local calls = {}

local kept = {}
function calls.build_twice(i)
  kept[1] = { id = i, name = "item", weight = 0.5 }
  kept[2] = { id = i, name = "item", weight = 0.5 }
  return kept[2].id
end

function calls.record(i)
  queue:put { id = i, name = "item", weight = 0.5 }
  return queue:take().id
end

function calls.object(i)
  queue:put(setmetatable({ id = i, name = "item", weight = 0.5 }, Item))
  return queue:take():double() - i
end

local TEXT = "a line of text, too long to fit in a word"

function calls.queue_string(i)
  queue:put(TEXT)
  return queue:take() == TEXT and i
end

function calls.var_string(i)
  var:set(i % 2 == 0 and TEXT or "short")
  return var:get() == TEXT == (i % 2 == 0) and i
end

function calls.var_record(i)
  var:set { id = i, name = "item" }
  return var:get().id
end

local function store(i)
  var:set(i)
  return i
end

local function store_and_defer(i)
  var:set(i)
  tram.atomic_defer(nothing)
  return i
end

function calls.atomic(i) return tram.atomic(store, i) end
function calls.defer(i) return tram.atomic(store_and_defer, i) end

local function take() return queue:take() end
local function zero() return 0 end
function calls.blocked_branch(i) return tram.or_else(take, zero) + i end

local function fail(i) error(store(i), 0) end
function calls.failing_body(i) return tonumber((select(2, pcall(tram.atomic, fail, i)))) end

local function echo(i)
  while true do i = coroutine.yield(i) end
end

local first, second, resume = coroutine.create(echo), coroutine.create(echo), coroutine.resume
function calls.two_coroutines(i)
  local _, passed = resume(first, i)
  local _, result = resume(second, passed)
  return result
end

---@type bench.Workload
return function(_, params)
  local call = assert(calls[params.call], "no such call")
  assert(tram.spawn(var.set, var, 0):join())
  return timed.here(params.seconds, function(running)
    local ops = 0
    repeat
      for i = ops + 1, ops + timed.BATCH do
        if call(i) ~= i then error("a result was wrong") end
      end
      ops = ops + timed.BATCH
    until not running()
    return ops
  end)
end
