local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, wakeups_of, BRIEF = support.sleeper, support.wakeups_of, support.BRIEF
local error, pcall = error, pcall

local function echo(...) return ... end

-- Each waits, and returns whether it was notified.
local WAITS = {
  ["a transaction"] = function(cond, timeout, priority)
    return tram.atomic(cond.wait, cond, echo, timeout, priority)
  end,
  ["a lock"] = function(cond, timeout, priority)
    local lock = tram.lock()
    return lock:with(cond.wait, cond, lock, timeout, priority) == true
  end,
}

for from, wait in pairs(WAITS) do
  describe("a wait on a cond from " .. from, function()
    -- Starts a waiter for each priority in turn, and lists them in the order that `notify` wakes.
    local function order_of(cond, notify, priorities)
      local woken, order = tram.queue(), {}
      for i = 1, priorities.n do
        sleeper(function() woken:put(wait(cond, nil, priorities[i]) and i) end)
      end
      for i = 1, priorities.n do
        cond[notify](cond)
        order[i] = woken:take(support.PATIENCE)
      end
      return order
    end

    it("is notified first in, first out, or last in, first out", function()
      local priorities = pack(1, 3, 2)
      assert.same({ 1, 2, 3 }, order_of(tram.cond(), "notify_one", priorities))
      assert.same({ 1, 2, 3 }, order_of(tram.cond { order = "fifo" }, "notify_one", priorities))
      assert.same({ 3, 2, 1 }, order_of(tram.cond { order = "lifo" }, "notify_one", priorities))
    end)

    it("is notified best first, 0 being the default, and equals in the cond's order", function()
      local priorities = pack(-1, 2.5, nil, math.huge, 2.5, 0)
      assert.same({ 4, 2, 5, 3, 6, 1 }, order_of(tram.cond(), "notify_best", priorities))
      assert.same({ 4, 5, 2, 6, 3, 1 },
                  order_of(tram.cond { order = "lifo" }, "notify_best", priorities))
    end)

    it("ends for one waiter, or for all", function()
      local cond = tram.cond()
      local lanes = { sleeper(wait, cond), sleeper(wait, cond), sleeper(wait, cond) }
      cond:notify_one()
      assert.is_true(finish(lanes[1]))
      assert.same(pack(nil, "timeout"), pack(lanes[2]:join(BRIEF)))
      cond:notify_all()
      assert.same({ true, true, true }, support.finish_each(lanes))
    end)

    it("times out, having missed earlier notifications, and gives up its place", function()
      local cond = tram.cond()
      assert.same(pack(), pack(cond:notify_one()))
      assert.same(pack(), pack(cond:notify_all()))
      assert.same(pack(), pack(cond:notify_best()))
      assert.is_false(wait(cond, 0))
      local first = sleeper(wait, cond)
      assert.same(pack(false), support.after(BRIEF, wait, cond, BRIEF))
      local last = sleeper(wait, cond)
      tram.atomic(function() return cond:notify_one(), cond:notify_one() end)
      assert.same({ true, true }, support.finish_each { first, last })
    end)

    it("hears a notification only when that commits", function()
      local cond, v = tram.cond(), tram.var()
      local lane = sleeper(function() return wait(cond), v:get() end)
      assert.equal(0, wakeups_of(function()
        error_of(tram.atomic, function() error(cond:notify_one()) end)
        tram.or_else(function() tram.retry(cond:notify_all()) end, echo)
        tram.atomic(pcall, tram.atomic, function() error(cond:notify_best()) end)
      end))
      tram.atomic(function()
        cond:notify_one()
        v:set("written later")
      end)
      assert.same({ true, "written later" }, { finish(lane) })
    end)

    it("hears one notification from a transaction that ran twice", function()
      local cond, v = tram.cond(), tram.var(0)
      local first, second = sleeper(wait, cond), sleeper(wait, cond)
      local interfere = support.interference(function() v:add(1) end)
      tram.atomic(function() return v:add(1), cond:notify_one(), interfere() end)
      assert.is_true(finish(first))
      assert.same(pack(nil, "timeout"), pack(second:join(BRIEF)))
      cond:notify_one()
      assert.is_true(finish(second))
    end)

    it("times out while a deferred call has the cond locked", function()
      local cond = tram.cond()
      local unlock = support.lock_objects { cond }
      local results = pack(tram.spawn(support.after, BRIEF, wait, cond, BRIEF):join(2))
      unlock()
      assert.same(pack(true, pack(false)), results)
    end)

    it("leaves the cond when its lane is cancelled", function()
      local cond = tram.cond()
      local doomed = finish(tram.spawn(function() return sleeper(wait, cond) end))
      assert.same({ false, tram.cancelled }, { doomed:join(support.PATIENCE) })
      local lane = sleeper(wait, cond)
      cond:notify_one()
      assert.is_true(finish(lane))
    end)

    it("leaves nothing behind", function()
      assert.equal(0, support.leaks_of(function() wait(tram.cond(), 1e-5) end))
    end)

    it("loses no notification to a timeout, and invents none", function()
      -- Patient waiters at the back catch whatever the hasty ones at the front do not report.
      local HASTY, PATIENT, heard, missed = support.CROWD, 4, 0, 0
      repeat
        local cond, reports, stop = tram.cond { order = "lifo" }, tram.queue(), tram.var(false)
        local timeouts = tram.var(0)
        local lanes = support.until_asleep(PATIENT, support.spawn_each, PATIENT, function()
          while not stop:get() do reports:put(wait(cond) and "patient") end
        end)
        local hasty = support.spawn_each(HASTY, function(i)
          while not stop:get() do
            if wait(cond, i * 1e-5) then reports:put("hasty") else timeouts:add(1) end
          end
        end)
        for _ = 1, 200 do
          cond:notify_one()
          local report = assert(reports:take(support.PATIENCE))
          if report == "hasty" then heard = heard + 1 else break end
        end
        stop:set(true)
        support.finish_each(hasty)
        assert.equal(0, #reports)
        support.spin_until(function()
          cond:notify_all()
          for _, lane in ipairs(lanes) do
            if lane:status() == "running" then return false end
          end
          return true
        end, "the patient waiters to end")
        support.finish_each(lanes)
        missed = missed + timeouts:get()
      until heard >= 300 and missed >= 300
    end)
  end)
end

describe("cond:wait with a continuation", function()
  it("commits what came before, and atomic returns the continuation's results", function()
    local cond, log = tram.cond(), tram.queue()
    local lane = sleeper(tram.atomic, function()
      log:put("before")
      cond:wait(function(...)
        log:put("next")
        return nil, pack(...), nil
      end)
      log:put("after")
    end)
    assert.same({ "before" }, log:drain())
    cond:notify_one()
    assert.same(pack(nil, pack(true), nil), pack(finish(lane)))
    assert.same({ "next" }, log:drain())
  end)

  it("is a transaction by itself outside one", function()
    assert.same(pack(false), pack(tram.cond():wait(echo, 0)))
  end)

  for name, enclose in pairs {
    ["nested transactions"] = function(f) tram.atomic(tram.atomic, f) end,
    ["a first branch"] = function(f) tram.or_else(f, error) end,
    ["a second branch"] = function(f) tram.or_else(tram.retry, f) end,
    ["update"] = function(f) tram.var():update(f) end,
    ["pcall"] = pcall,
    ["pcall and another error"] = function(f) return pcall(f) or error("replaced") end,
    ["a coroutine"] = function(f) coroutine.wrap(f)() end,
  } do
    it("commits through " .. name .. ", and skips the rest of every body", function()
      local cond, log = tram.cond(), tram.queue()
      assert.equal("next", tram.atomic(function()
        log:put("outer")
        enclose(function()
          log:put("inner")
          cond:wait(function() return "next" end, 0)
        end)
        log:put("skipped")
      end))
      assert.same({ "outer", "inner" }, log:drain())
    end)
  end

  it("does not leave the lock of an enclosing lock:with held", function()
    local cond, lock = tram.cond(), tram.lock()
    pcall(tram.atomic, lock.with, lock, cond.wait, cond, echo, 0)
    assert.is_true(support.is_free(lock))
  end)

  it("waits once if the attempt loses a conflict at its commit", function()
    local cond, v, attempts = tram.cond(), tram.var(0), 0
    local interfere = support.interference(function() v:add(10) end)
    assert.is_false(tram.atomic(function()
      attempts = attempts + 1
      v:add(1)
      interfere()
      cond:wait(echo, 0)
    end))
    assert.same({ support.runs_for(2), 11 }, { attempts, v:get() })
    local lane = sleeper(cond.wait, cond, echo)
    cond:notify_one()
    assert.is_true(finish(lane))
  end)

  it("runs the continuation as a transaction that can block, and fail, by itself", function()
    local cond, q, v = tram.cond(), tram.queue(), tram.var(0)
    local lane = sleeper(error_of, tram.atomic, function()
      v:add(1)
      cond:wait(function(notified)
        v:add(10)
        error({ notified, q:take() })
      end)
    end)
    support.until_asleep(1, cond.notify_one, cond)
    q:put("item")
    assert.same({ true, "item" }, finish(lane))
    assert.equal(1, v:get())
  end)

  it("makes deferred calls before it sleeps, and hears a notification from them", function()
    local cond, log = tram.cond(), {}
    assert.is_true(tram.atomic(function()
      tram.atomic_defer(function()
        log[#log + 1] = "first"
        cond:notify_one()
      end, cond)
      cond:wait(function(notified)
        tram.atomic_defer(function() log[#log + 1] = "second" end)
        return notified
      end, support.PATIENCE)
    end))
    assert.same({ "first", "second" }, log)
  end)

  it("does not wait if a deferred call fails, and passes its notification on", function()
    local cond, other = tram.cond(), nil
    assert.matches("did commit", error_of(tram.atomic, function()
      tram.atomic_defer(function()
        other = sleeper(cond.wait, cond, echo)
        cond:notify_one()
        error("failed")
      end)
      cond:wait(error)
    end))
    assert.is_true(finish(other))
  end)

  local it_with_close = rawget(coroutine, "close") and it or pending

  it_with_close("leaves the cond if it is closed during a deferred call", function()
    local cond, waiter = tram.cond(), coroutine.create(tram.atomic)
    assert(coroutine.resume(waiter, function()
      tram.atomic_defer(coroutine.yield)
      cond:wait(error)
    end))
    local lane = sleeper(cond.wait, cond, echo, 2)
    assert(coroutine.close(waiter))
    cond:notify_one()
    assert.is_true(finish(lane))
  end)

  it("can be chained without end in constant space, with deferred calls", function()
    local WAITS_IN_CHAIN, cond, count, calls, sizes = 100000, tram.cond(), tram.var(0), 0, {}
    local function note()
      calls = calls + 1
      if calls == 10 or calls == WAITS_IN_CHAIN then
        collectgarbage()
        collectgarbage()
        sizes[#sizes + 1] = { depth = #debug.traceback(), kilobytes = collectgarbage "count" }
      end
    end
    local function step()
      if count:add(1) > WAITS_IN_CHAIN then return "end" end
      tram.atomic_defer(note)
      cond:wait(step, 0)
    end
    assert.equal("end", tram.atomic(step))
    assert.equal(WAITS_IN_CHAIN, calls)
    assert.equal(sizes[1].depth, sizes[2].depth)
    assert.is_true(sizes[2].kilobytes - sizes[1].kilobytes < 1000)
  end)

  it("is an error inside tram.within, which commits nothing", function()
    local cond, v = tram.cond(), tram.var(0)
    local function body() return v:add(1), tram.atomic(cond.wait, cond, echo, 0) end
    assert.matches("within", error_of(tram.within, 1, body))
    assert.matches("within", error_of(tram.atomic, tram.within, 1, body))
    assert.equal(0, v:get())
    assert.is_false(tram.atomic(function() return tram.within(1, echo), body() end))
  end)
end)

describe("cond:wait with a lock", function()
  local function check_holds(lock, holds)
    for _ = 1, holds do lock:release() end
    assert.matches("owner", error_of(lock.release, lock))
  end

  it("gives up every hold while it waits, and has them all again afterwards", function()
    local cond, lock = tram.cond(), tram.lock()
    for _ = 1, 3 do lock:acquire() end
    assert.same(pack(nil, "timeout"), pack(cond:wait(lock, 0)))
    local notifier = sleeper(lock.with, lock, cond.notify_one, cond)
    assert.same(pack(true), pack(cond:wait(lock, support.PATIENCE)))
    finish(notifier)
    check_holds(lock, 3)
  end)

  it("does not return, even at its timeout, until it has the lock", function()
    local cond, lock, v = tram.cond(), tram.lock(), tram.var()
    lock:acquire()
    local holder = sleeper(lock.with, lock, function()
      tram.sleep(BRIEF)
      v:set("finished")
    end)
    repeat
      assert.same(pack(nil, "timeout"), pack(cond:wait(lock, BRIEF / 2)))
    until holder:status() ~= "running" or v:get()
    assert.equal("finished", v:get())
    check_holds(lock, 1)
  end)

  it("is an error without the lock, or in a transaction, and changes nothing", function()
    local cond, lock = tram.cond(), tram.lock()
    assert.matches("owner", error_of(cond.wait, cond, lock))
    lock:acquire()
    assert.matches("owner", finish(tram.spawn(error_of, cond.wait, cond, lock)))
    assert.matches("inside a transaction", error_of(tram.atomic, cond.wait, cond, lock))
    check_holds(lock, 1)
    local lane = sleeper(cond.wait, cond, echo)
    cond:notify_one()
    assert.is_true(finish(lane))
  end)
end)

describe("a buffer of two conds", function()
  it("moves every item between lanes that use its lock and lanes that subscribe", function()
    local ITEMS, lock, slot = 200, tram.lock(), tram.var()
    local filled, emptied, sleeps = tram.cond(), tram.cond(), tram.stats().sleeps
    -- Stores `item`, or nil, once the slot is in the other state, and returns what was there.
    local function exchange(item, under_lock)
      local own, other = item and emptied or filled, item and filled or emptied
      local function step()
        lock:subscribe()
        local old = slot:get()
        if (old == nil) == (item == nil) then
          own:wait(under_lock and lock or step)
          return step()
        end
        slot:set(item)
        other:notify_one()
        return old
      end
      if under_lock then return lock:with(step) end
      return tram.atomic(step)
    end
    repeat
      local sums = support.finish_each(support.spawn_each(8, function(i)
        local sum = 0
        for item = 1, ITEMS do sum = sum + (exchange(i <= 4 and item or nil, i % 2 == 0) or 0) end
        return sum
      end))
      assert.equal(2 * ITEMS * (ITEMS + 1), sums[5] + sums[6] + sums[7] + sums[8])
    until tram.stats().sleeps - sleeps >= 500
  end)
end)
