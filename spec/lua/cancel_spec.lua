local tram = require "tram"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, finish, closing = support.pack, support.finish, tasks.closing
local coroutine, math, pcall = coroutine, math, pcall

local function assert_cancelled(victim)
  assert.same(pack(false, tram.cancelled), pack(victim:join(support.PATIENCE)))
  assert.equal("cancelled", victim:status())
end

local function cancel(victim)
  victim:cancel()
  assert_cancelled(victim)
end

local function forever() tram.sleep(math.huge) end

-- LuaJIT calls no hook in a compiled loop, and ThreadSanitizer holds a signal back until the next
-- call of the C library.
local spin = load(("if jit then jit.off(true) end while true do %s end"):format(
  os.getenv "SANITIZE" == "thread" and "os.time()" or ""))

-- Each starts `f(...)`, and returns what to cancel once that sleeps.
local victims = {
  ["a lane"] = support.sleeper,
  ["a task"] = tasks.sleeper,
  ["a lane in tram.run"] = function(f, ...)
    local sleeps = tram.stats().sleeps
    local lane = tram.spawn(tram.run, f, ...)
    support.spin_until(function() return tram.stats().sleeps >= sleeps + 2 end, "both to sleep")
    return lane
  end,
}

for kind, sleeper in pairs(victims) do
  local function test(name, f) it(name, function() tram.run(f) end) end
  local test_with_close = closing and test or function(name) pending(name) end

  describe("cancelling " .. kind, function()
    test("ends every kind of wait", function()
      local held = tram.lock()
      held:acquire()
      for _, wait in pairs(tasks.waits) do cancel(sleeper(wait, held)) end
    end)

    test("reaches into a generator", function()
      cancel(sleeper(function() coroutine.wrap(forever)() end))
    end)

    test("is raised again by each call that would block", function()
      local log = tram.queue()
      cancel(sleeper(function()
        for _ = 1, 3 do log:put { pcall(forever) } end
        forever()
      end))
      assert.same({ false, tram.cancelled }, log:peek())
      assert.equal(3, #log)
    end)

    test("releases its locks", function()
      local a, b = tram.lock(), tram.lock()
      cancel(sleeper(function()
        a:acquire()
        b:with(forever)
      end))
      assert.is_true(a:acquire(0) and b:acquire(0))
    end)

    test("lets a deferred call finish, even one that blocks", function()
      local go, v = tram.queue(), tram.var()
      local victim = sleeper(function()
        tram.atomic_defer(function() v:set(go:take()) end, v)
        forever()
      end)
      victim:cancel()
      assert.is_nil((victim:join(support.BRIEF)))
      go:put("finished")
      assert_cancelled(victim)
      assert.equal("finished", v:get())
    end)

    test_with_close("lets cleanup handlers finish and run transactions", function()
      local v = tram.var(0)
      cancel(sleeper(closing, function()
        for _ = 1, 2000 do tram.atomic(v.add, v, 1) end
      end, forever))
      assert.equal(2000, v:get())
    end)

    test("leaves an item that had woken it for the next taker", function()
      local q = tram.queue()
      local victim, other = sleeper(q.take, q), sleeper(q.take, q)
      victim:cancel()
      q:put("item")
      assert.equal("item", finish(other))
      assert_cancelled(victim)
    end)

    test("in a transaction takes effect only if that commits", function()
      local victim = sleeper(forever)
      pcall(tram.atomic, function() error(victim:cancel()) end)
      assert.is_nil((victim:join(support.BRIEF)))
      tram.atomic(victim.cancel, victim)
      assert_cancelled(victim)
    end)

    test("changes nothing once it has ended", function()
      local q = tram.queue()
      local victim = sleeper(q.take, q)
      q:put("item")
      finish(victim)
      victim:cancel()
      assert.equal("item", finish(victim))
    end)
  end)
end

describe("cancelling a lane that computes", function()
  for name, place in pairs {
    ["in its function"] = function(f) f() end,
    ["in a generator"] = function(f) coroutine.wrap(f)() end,
    ["in a transaction"] = tram.atomic,
    ["in a task"] = function(f) tram.run(function() tram.go(forever) f() end) end,
  } do
    it("stops it " .. name, function()
      local started, lock = support.flag(), tram.lock()
      local lane = tram.spawn(place, function()
        lock:acquire()
        support.raise(started)
        spin()
      end)
      support.await(started)
      cancel(lane)
      assert.is_true(lock:acquire(0))
    end)
  end

  local it_with_close = closing and it or pending
  it_with_close("waits for a cleanup handler that is running", function()
    local started, cancelled, v = support.flag(), support.flag(), tram.var(0)
    local lane = tram.spawn(function()
      closing(function()
        support.raise(started)
        support.await(cancelled)
        for _ = 1, 2000 do v:add(1) end
      end, tram.now)
      spin()
    end)
    support.await(started)
    lane:cancel()
    support.raise(cancelled)
    assert_cancelled(lane)
    assert.equal(2000, v:get())
  end)

  it("loses no item, wherever it lands", function()
    for round = 1, 60 do
      local from, to = tram.queue(), tram.queue()
      for i = 1, 300 do from:put(i) end
      local function move()
        while true do to:put(from:take()) end
      end
      local lane = round % 2 == 0 and tram.spawn(move) or tram.spawn(tram.run, move)
      support.spin_until(function() return #to >= round end, "some items")
      cancel(lane)
      assert.equal(300, #from + #to)
    end
  end)

  it("is safe after the coroutine that last resumed another is gone", function()
    local started, own_collect = support.flag(), collectgarbage
    local lane = tram.spawn(function()
      tram.run(tram.sleep, 0.001)
      own_collect()
      support.raise(started)
      spin()
    end)
    support.await(started)
    cancel(lane)
  end)
end)

describe("cancelling a task", function()
  it("that has not started means that it never runs", function()
    tram.run(function() cancel(tram.go(error, "ran")) end)
  end)

  it("stops one that is busy with calls, and leaves its siblings alone", function()
    tram.run(function()
      local v = tram.var(0)
      local task = tram.go(function()
        while true do v:add(1) end
      end)
      v:wait_until(">", 0)
      cancel(task)
    end)
  end)

  it("from inside raises at once", function()
    tram.run(function()
      local task
      task = tram.go(function() error(task:cancel()) end)
      assert_cancelled(task)
    end)
  end)

  it("that is in a tram.run of its own cancels that one's tasks", function()
    tram.run(function()
      local started, inner = tram.var(), nil
      local task = tram.go(tram.run, function()
        inner = tram.go(forever)
        started:set(true)
      end)
      support.when_set(started)
      cancel(task)
      assert.equal("cancelled", inner:status())
    end)
  end)
end)
