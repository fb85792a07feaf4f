local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, BRIEF = support.sleeper, support.BRIEF

-- Takes all the permits, and says how many there were.
local function drain(semaphore)
  local count = 0
  while semaphore:acquire(0) do count = count + 1 end
  return count
end

describe("a semaphore", function()
  it("hands out its permits, then times out", function()
    local semaphore = tram.semaphore(2)
    assert.equal("semaphore", tram.type(semaphore))
    assert.same(pack(true), pack(semaphore:acquire()))
    assert.equal(1, drain(semaphore))
    assert.same(pack(nil, "timeout"), support.after(BRIEF, semaphore.acquire, semaphore, BRIEF))
  end)

  it("has no owner and no ceiling", function()
    local semaphore = tram.semaphore(1)
    assert.same(pack(), pack(finish(tram.spawn(semaphore.release, semaphore))))
    semaphore:release()
    finish(tram.spawn(semaphore.acquire, semaphore))
    assert.equal(2, drain(semaphore))
  end)

  it("wakes one waiter for each permit", function()
    local semaphore, passed = tram.semaphore(0), tram.var(0)
    local lanes = support.until_asleep(4, support.spawn_each, 4, function()
      return semaphore:acquire(), passed:add(1)
    end)
    assert.equal(1, support.wakeups_of(function()
      semaphore:release()
      support.spin_until(function() return passed:get() == 1 end, "a waiter to pass")
    end))
    tram.atomic(function()
      for _ = 1, 3 do semaphore:release() end
    end)
    assert.same({ true, true, true, true }, support.finish_each(lanes))
    assert.equal(0, drain(semaphore))
  end)

  it("is undone with a transaction", function()
    local semaphore = tram.semaphore(1)
    error_of(tram.atomic, function() error(semaphore:acquire()) end)
    assert.equal(1, drain(semaphore))
    tram.or_else(function() tram.retry(semaphore:release()) end, tram.now)
    assert.equal(0, drain(semaphore))
  end)

  it("gives a transaction all the permits that it needs or none, and starves no other", function()
    local semaphore = tram.semaphore(0)
    local greedy = sleeper(tram.atomic, function()
      return semaphore:acquire() and semaphore:acquire()
    end)
    local modest = sleeper(semaphore.acquire, semaphore)
    semaphore:release()
    assert.is_true(finish(modest))
    semaphore:release()
    assert.same(pack(nil, "timeout"), pack(greedy:join(BRIEF)))
    semaphore:release()
    assert.is_true(finish(greedy))
    assert.equal(0, drain(semaphore))
  end)

  it("is freed after a wait", function()
    assert.equal(0, support.leaks_of(function() tram.semaphore(0):acquire(1e-5) end))
  end)

  it("admits no more than its permits and loses none, with timeouts racing", function()
    local PERMITS, inside, timeouts = 3, tram.var(0), tram.var(0)
    local semaphore, wakeups = tram.semaphore(PERMITS), tram.stats().wakeups
    repeat
      local peaks = support.finish_each(support.spawn_each(support.CROWD, function(i)
        local peak = 0
        for _ = 1, 100 do
          if semaphore:acquire(i % 2 == 0 and i * 1e-5 or nil) then
            local now = inside:add(1)
            if now > peak then peak = now end
            tram.sleep(1e-5) -- so that the others find no permit
            inside:add(-1)
            semaphore:release()
          else
            timeouts:add(1)
          end
        end
        return peak
      end))
      assert.is_true(math.max(support.unpack(peaks)) <= PERMITS)
    until timeouts:get() >= 100 and tram.stats().wakeups - wakeups >= 200
    assert.equal(PERMITS, drain(semaphore))
  end)
end)
