-- What the specs of nginx and HAProxy have a request do. Each case returns its answer.
local tram = require "tram"

local function shared(name, make, argument)
  return tram.shared(name, function() return make(argument) end)
end

local lock, queue = shared("lock", tram.lock), shared("queue", tram.queue)
local cond = shared("cond", tram.cond)
local count, latched = shared("count", tram.var, 0), shared("latched", tram.var, 0)
local pool = shared("pool", tram.pool, 2)

-- `nap(seconds)` is the host's own sleep.
return function(nap)
  local cases = {}

  local function increment()
    local before = count:get()
    nap(0.001)
    count:set(before + 1)
    return "done"
  end

  function cases.with() return lock:with(increment) end
  function cases.with_briefly() return lock:with(tostring, "done") end
  function cases.count() return count:get() end
  function cases.take() return queue:take() end
  function cases.put() return queue:put "item" end
  function cases.timeout() return select(2, tram.queue():take(0.02)) end
  function cases.is_free() return lock:acquire(0) and latched:get() == 0 end
  function cases.keep_lock() return lock:acquire() end
  function cases.notify() return cond:notify_one() or "sent" end
  function cases.job() return select(2, pool:submit(function(n) return 2 * n end, 21):join()) end

  function cases.waiters()
    local total = 0
    for _, waiter in ipairs(tram.waiters()) do
      if not waiter.who:find "pool" then total = total + 1 end
    end
    return total
  end

  function cases.defer()
    tram.atomic_defer(increment, count)
    return "done"
  end

  function cases.generator()
    return lock:with(coroutine.wrap(function() return lock:with(cases.timeout) end))
  end

  function cases.shared_with_generator()
    local next_item = coroutine.wrap(function() lock:with(coroutine.yield, "item") end)
    local item = next_item()
    lock:with(next_item)
    return lock:with(coroutine.wrap(function() return lock:with(tostring, item) end))
  end

  function cases.wait()
    return cond:wait(function() return "notified" end)
  end

  function cases.hold_and_take()
    lock:with(tram.atomic_defer, cases.take, latched)
  end

  function cases.hold_in_task() tram.run(lock.with, lock, cases.take) end

  function cases.hold_and_nap()
    lock:with(function()
      count:set(-1)
      nap(1000)
    end)
  end

  function cases.tasks()
    return tram.run(function()
      local task = tram.go(cases.job)
      tram.sleep(0.001)
      coroutine.yield()
      return select(2, task:join())
    end)
  end

  function cases.nap_in_task() return tram.run(nap, 0.05) or "returned" end

  function cases.linger()
    tram.go(function() tram.queue():take() end)
    return "started"
  end

  return function(name)
    local _, answer = pcall(cases[name])
    return tostring(answer)
  end
end
