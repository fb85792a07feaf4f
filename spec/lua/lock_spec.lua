local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, is_free, BRIEF = support.sleeper, support.is_free, support.BRIEF
local error = error

describe("a lock", function()
  it("is reentrant, and free after as many releases as acquires", function()
    local lock = tram.lock()
    assert.equal("lock", tram.type(lock))
    assert.same(pack(true), pack(lock:acquire()))
    assert.is_true(lock:acquire(0))
    assert.same(pack(), pack(lock:release()))
    assert.is_false(is_free(lock))
    lock:release()
    assert.is_true(is_free(lock))
  end)

  it("times out while another holds it", function()
    local lock = tram.lock()
    lock:acquire()
    assert.same(pack(nil, "timeout"),
                finish(tram.spawn(support.after, BRIEF, lock.acquire, lock, BRIEF)))
  end)

  it("lets its waiters sleep until the last release, and wakes one at a time", function()
    local lock, go, holders = tram.lock(), tram.var(), tram.var(0)
    lock:acquire()
    local lanes = support.until_asleep(3, support.spawn_each, 3, function()
      return lock:with(function() return holders:add(1), support.when_set(go) end)
    end)
    assert.equal(0, support.wakeups_of(function() lock:with(tram.now) end))
    assert.equal(1, support.wakeups_of(function() support.until_asleep(1, lock.release, lock) end))
    assert.equal(1, holders:get())
    go:set(true)
    support.finish_each(lanes)
    assert.equal(3, holders:get())
  end)

  it("can be released only by its owner", function()
    local lock = tram.lock()
    assert.matches("owner", error_of(lock.release, lock))
    lock:acquire()
    assert.matches("owner", finish(tram.spawn(error_of, lock.release, lock)))
    assert.matches("owner", finish(tram.spawn(error_of, tram.atomic, lock.release, lock)))
    assert.is_false(is_free(lock))
    coroutine.wrap(lock.release)(lock)
    assert.is_true(is_free(lock))
  end)

  it("changes hands only at a commit", function()
    local lock = tram.lock()
    error_of(tram.atomic, function() error(lock:acquire()) end)
    tram.or_else(function() tram.retry(lock:acquire()) end, tram.now)
    assert.is_true(is_free(lock))
    tram.atomic(lock.acquire, lock)
    error_of(tram.atomic, function() error(lock:release()) end)
    assert.is_false(is_free(lock))
  end)

  it("is not held by a transaction that waits for a second lock", function()
    local first, second = tram.lock(), tram.lock()
    second:acquire()
    local lane = sleeper(tram.atomic, function() return first:acquire() and second:acquire() end)
    assert.is_true(first:acquire(0))
    second:release()
    first:release()
    assert.is_true(finish(lane))
  end)

  it("goes to the next waiter if the one that woke blocks on something else", function()
    local lock, q = tram.lock(), tram.queue()
    lock:acquire()
    local fussy = sleeper(tram.atomic, function() return lock:acquire() and q:take() end)
    local plain = sleeper(lock.acquire, lock)
    lock:release()
    assert.is_true(finish(plain))
    q:put("item")
    assert.equal("item", finish(fussy))
  end)

  for ending, last_act in pairs { done = tram.now, failed = error } do
    it("is released when its lane is " .. ending, function()
      local locks, go = {}, tram.var()
      for i = 1, 100 do locks[i] = tram.lock() end
      local holder = sleeper(function()
        for i = 1, 200 do locks[i % 100 + 1]:acquire() end
        last_act(support.when_set(go))
      end)
      local waiter = sleeper(locks[1].acquire, locks[1])
      go:set(true)
      holder:join(support.PATIENCE)
      assert.equal(ending, holder:status())
      assert.is_true(finish(waiter))
      for _, lock in ipairs(locks) do assert.is_true(lock:acquire(0)) end
    end)
  end

  it("is released when its lane is cancelled", function()
    local lock = tram.lock()
    local doomed = finish(tram.spawn(function()
      return sleeper(function() return lock:acquire(), tram.sleep(3600) end)
    end))
    assert.same({ false, tram.cancelled }, { doomed:join(support.PATIENCE) })
    assert.is_true(lock:acquire(0))
  end)

  it("is freed, held or not, and does not pile up in a lane that goes on", function()
    assert.equal(0, support.leaks_of(function() tram.lock():acquire() end))
    assert.is_true(support.stats_of(function()
      for _ = 1, 10000 do tram.lock():with(tram.now) end
      collectgarbage()
    end).objects < 2500)
  end)

  it("excludes, and cannot deadlock when taken in one transaction, in any order", function()
    local SIZE, MEALS, forks, uses = support.CROWD, 200, {}, {}
    for i = 1, SIZE do forks[i], uses[i] = tram.lock(), tram.var(0) end
    local meals, wakeups = 0, tram.stats().wakeups
    repeat
      meals = meals + MEALS
      support.finish_each(support.spawn_each(SIZE, function(left)
        local right = left % SIZE + 1
        for meal = 1, MEALS do
          tram.atomic(function() return forks[left]:acquire(), forks[right]:acquire() end)
          local a, b = uses[left]:get(), uses[right]:get()
          if meal % 10 == 0 then tram.sleep(1e-5) end -- so that the neighbours find the forks held
          uses[left]:set(a + 1)
          uses[right]:set(b + 1)
          forks[left]:release()
          forks[right]:release()
        end
      end))
    until tram.stats().wakeups - wakeups - SIZE * meals / MEALS >= 100 -- less those of the joins
    for i = 1, SIZE do assert.equal(2 * meals, uses[i]:get()) end
  end)
end)

describe("lock:with", function()
  it("holds the lock for a call, and passes arguments and results", function()
    local lock = tram.lock()
    assert.same(pack(false, nil, 2, nil), pack(lock:with(function(...)
      return is_free(lock), ...
    end, nil, 2, nil)))
    assert.is_true(is_free(lock))
  end)

  it("releases one hold after an error, which it raises unchanged and does not undo", function()
    local lock, v, problem = tram.lock(), tram.var(0), {}
    lock:acquire()
    assert.equal(problem, error_of(lock.with, lock, function() error(v:add(1) and problem) end))
    assert.same({ 1, false }, { v:get(), is_free(lock) })
    lock:release()
    assert.is_true(is_free(lock))
  end)

  it("keeps the traceback of where the error arose", function()
    local lock = tram.lock()
    local function culprit() error("failed") end
    local _, _, traceback = tram.spawn(lock.with, lock, function() culprit() end):join()
    assert.matches("culprit", traceback)
  end)

  it("is an error if the function released the lock, unless that failed too", function()
    local lock = tram.lock()
    assert.matches("owner", error_of(lock.with, lock, lock.release, lock))
    assert.equal("own", error_of(lock.with, lock, function() error(lock:release() or "own", 0) end))
  end)

  it("is part of an enclosing transaction, and holds nothing while that is blocked", function()
    local lock, q = tram.lock(), tram.queue()
    local lane = sleeper(tram.atomic, lock.with, lock, q.take, q)
    assert.is_true(lock:acquire(0))
    q:put("item")
    lock:release()
    assert.equal("item", finish(lane))
  end)

  it("keeps the lock across a yield", function()
    local lock = tram.lock()
    local resume = coroutine.wrap(lock.with)
    assert.equal("out", resume(lock, coroutine.yield, "out"))
    assert.is_false(is_free(lock))
    assert.equal("in", resume("in"))
    assert.is_true(is_free(lock))
  end)

  local it_with_close = rawget(coroutine, "close") and it or pending

  it_with_close("releases the lock if its coroutine is closed", function()
    local lock, holder = tram.lock(), coroutine.create(tram.lock().with)
    assert(coroutine.resume(holder, lock, coroutine.yield))
    assert(coroutine.close(holder))
    assert.is_true(is_free(lock))
  end)
end)

describe("lock:subscribe", function()
  it("lets the holder and other subscribers through, and takes nothing", function()
    local lock = tram.lock()
    assert.same(pack(), pack(lock:with(tram.atomic, lock.subscribe, lock)))
    local interfere, attempts = support.interference(function() lock:subscribe() end), 0
    tram.atomic(function()
      attempts = attempts + 1
      return lock:subscribe(), interfere(), tram.var():set(1)
    end)
    assert.same({ support.runs_for(1), true }, { attempts, is_free(lock) })
  end)

  it("blocks while another holds the lock, and all subscribers then go on", function()
    local lock, v = tram.lock(), tram.var("before")
    lock:acquire()
    v:set("halfway")
    local lanes = support.until_asleep(3, support.spawn_each, 3, function()
      return tram.atomic(function()
        lock:subscribe()
        return v:get()
      end)
    end)
    v:set("after")
    lock:release()
    assert.same({ "after", "after", "after" }, support.finish_each(lanes))
  end)

  it("keeps a transaction from committing once another has taken the lock", function()
    local lock, v, subscribed, taken = tram.lock(), tram.var(0), support.flag(), support.flag()
    local lane = tram.spawn(tram.atomic, function()
      lock:subscribe()
      v:add(1)
      support.raise(subscribed)
      support.await(taken)
    end)
    support.await(subscribed)
    lock:acquire()
    support.until_asleep(1, support.raise, taken)
    assert.equal(0, v:get())
    lock:release()
    finish(lane)
    assert.equal(1, v:get())
  end)
end)
