--- `count` tasks block in one kind of `wait`, and are let go one at a time. An operation is one
--- task. With `lanes=1` they are lanes.
local tram = require "tram"
local timed = require "timed"

--- Each makes its objects, and returns what the i'th waiter does and what lets that one go.
---@type table<string, fun(count: integer): fun(i: integer), fun(i: integer)>
local waits = {}

function waits.take()
  local queue = tram.queue()
  return function() queue:take() end, function(i) queue:put(i) end
end

function waits.put()
  local queue = tram.queue(1)
  queue:put(0)
  return function(i) queue:put(i) end, function() queue:take() end
end

function waits.put_all()
  local queue = tram.queue(4)
  queue:put_all { 1, 2, 3, 4 }
  return function(i) queue:put_all { i, i, i } end, function() queue:take_many(3) end
end

function waits.select()
  local queues = { tram.queue(), tram.queue() }
  return function() tram.select(queues) end, function(i) queues[i % 2 + 1]:put(i) end
end

function waits.timeout(count)
  local queue = tram.queue()
  return function(i) queue:take(3600 + i * 7919 % count) end, function(i) queue:put(i) end
end

function waits.semaphore()
  local semaphore = tram.semaphore(0)
  return function() semaphore:acquire() end, function() semaphore:release() end
end

function waits.barrier(count)
  local barrier = tram.barrier(count + 1)
  return function() barrier:wait() end, function(i) return i == 1 and barrier:wait() end
end

function waits.promise()
  local promise = tram.promise()
  return function() promise:join() end, function() promise:resolve() end
end

function waits.key()
  local keys = tram.table()
  local function need(i) return keys[i] or tram.retry() end
  return function(i) tram.atomic(need, i) end, function(i) keys[i] = true end
end

function waits.wait_pred()
  local keys = tram.table()
  local function has(i) return keys[i] end
  return function(i) tram.wait_pred(has, i) end, function(i) keys[i] = true end
end

for name, relation in pairs { at_least = ">=", equal = "==" } do
  waits[name] = function()
    local var = tram.var(0)
    return function(i) var:wait_until(relation, i) end, function(i) var:set(i) end
  end
end

function waits.use_up()
  local var = tram.var(0)
  local function take()
    var:wait_until(">=", 1)
    var:add(-1)
  end
  return function() tram.atomic(take) end, function() var:add(1) end
end

for _, method in ipairs { "notify_one", "notify_best" } do
  waits[method] = function(count)
    local cond = tram.cond()
    return function(i) cond:wait(tram.now, nil, i * 7919 % count) end,
      function() cond[method](cond) end
  end
end

--- In these, each waiter in turn holds something until it is let go.
local function holding(hold)
  return function()
    local permits, lock, var = tram.semaphore(0), tram.lock(), tram.var(0)
    local function pause() permits:acquire() end
    return function(i) hold(i, pause, lock, var) end, function() permits:release() end
  end
end

waits.lock = holding(function(_, pause, lock) lock:with(pause) end)

waits.subscribe = holding(function(i, pause, lock)
  if i % 2 == 1 then return lock:with(pause) end
  lock:subscribe()
  pause()
end)

waits.defer = holding(function(_, pause, _, var)
  tram.atomic(function()
    var:add(1)
    tram.atomic_defer(pause, var)
  end)
end)

waits.defer_lock = holding(function(_, pause, lock) tram.atomic_defer(pause, lock) end)

---@type bench.Workload
return function(_, params)
  local count, start = params.count, params.lanes == 1 and tram.spawn or tram.go

  local function round()
    local wait, release = waits[params.wait](count)
    local ended, sleeps = tram.queue(), tram.stats().sleeps
    local function waiter(i)
      wait(i)
      ended:put(i)
    end
    for i = 1, count do
      start(waiter, i)
    end
    repeat coroutine.yield() until tram.stats().sleeps >= sleeps + count
    if #ended > 0 then error("a waiter did not wait") end
    for i = 1, count do
      release(i)
      ended:take()
    end
  end

  return timed.here(params.seconds, function(running)
    local ops = 0
    repeat
      tram.run(round)
      ops = ops + count
    until not running()
    return ops
  end)
end
