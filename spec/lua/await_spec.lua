local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local counting_sleeper, wakeups_of = support.counting_sleeper, support.wakeups_of
local error, ipairs, pcall = error, ipairs, pcall

describe("tram.await", function()
  it("undoes the attempt, and sleeps through changes to all else that it read", function()
    local awaited, other, q, effect = tram.var(), tram.var(0), tram.queue(), tram.var(0)
    local lane = counting_sleeper(function()
      effect:add(1)
      local sum = other:get() + #q
      return awaited:get() and sum or tram.await(awaited)
    end)
    assert.equal(0, effect:get())
    assert.equal(0, wakeups_of(function() return other:set(10), q:put(1) end))
    awaited:set(true)
    assert.same({ 2, 11 }, { finish(lane) })
    assert.equal(1, effect:get())
  end)

  it("wakes for any one of many objects, even one that the body never read", function()
    for _, chosen in ipairs { 1, 100, 200 } do
      local vars, done = {}, tram.var()
      for i = 1, 200 do vars[i] = tram.var(0) end
      local lane = counting_sleeper(function()
        return done:get() or tram.await(vars[chosen], support.unpack(vars))
      end)
      assert.equal(0, wakeups_of(function() done:set("done") end))
      vars[chosen]:add(1)
      assert.same({ 2, "done" }, { finish(lane) })
    end
  end)

  -- Each returns an object, and a function that changes it.
  for name, make in pairs {
    ["a put"] = function()
      local q = support.queue_of { 1 }
      return q, function() q:put(2) end
    end,
    ["a take"] = function()
      local q = support.queue_of { 1, 2 }
      return q, function() q:take() end
    end,
    ["the close of a queue"] = function()
      local q = tram.queue(1)
      return q, function() q:close() end
    end,
    ["the release of a lock"] = function()
      local lock = tram.lock()
      lock:acquire()
      return lock, function() lock:release() end
    end,
    ["a permit"] = function()
      local semaphore = tram.semaphore(1)
      return semaphore, function() semaphore:release() end
    end,
    ["the outcome of a promise"] = function()
      local promise = tram.promise()
      return promise, function() promise:resolve() end
    end,
    ["the end of a lane"] = function()
      local go = tram.var()
      return support.sleeper(support.when_set, go), function() go:set(true) end
    end,
    ["a round of a barrier"] = function()
      local barrier = tram.barrier(1)
      return barrier, function() barrier:wait() end
    end,
    ["a waiter leaving a cond"] = function()
      local cond = tram.cond()
      local waiter = support.sleeper(cond.wait, cond, tram.now)
      return cond, function() return cond:notify_one(), finish(waiter) end
    end,
  } do
    it("wakes for " .. name, function()
      local done, object, change = tram.var(), make()
      local lane = counting_sleeper(function() return done:get() or tram.await(object) end)
      assert.equal(0, wakeups_of(function() done:set("done") end))
      change()
      assert.same({ 2, "done" }, { finish(lane) })
    end)
  end

  it("sleeps through silent stores, and changes that are undone or put back", function()
    local long = ("long"):rep(100)
    local v = tram.var(long)
    local lane = counting_sleeper(function() return v:get() == 1 or tram.await(v) end)
    assert.equal(0, wakeups_of(function()
      v:set(long)
      tram.atomic(function() return v:set(1), v:set(long) end)
      error_of(tram.atomic, function() error(v:set(1)) end)
    end))
    v:set(1)
    assert.same({ 2, true }, { finish(lane) })
  end)

  it("waits for a change from the committed value, not from the attempt's own", function()
    local v = tram.var("committed")
    local lane = counting_sleeper(function()
      if v:get() == "own" then return true end
      v:set("own")
      tram.await(v)
    end)
    assert.equal(0, wakeups_of(function() v:set("committed") end))
    v:set("own")
    assert.same({ 2, true }, { finish(lane) })
  end)

  it("is safe on an object that the attempt made and dropped", function()
    local go, collectgarbage = tram.var(), collectgarbage
    local lane = counting_sleeper(function()
      if go:get() then return "went" end
      pcall(function()
        local fresh = tram.var(0)
        fresh:set(("x"):rep(100))
        tram.await(fresh, tram.queue(), go)
      end)
      collectgarbage()
    end)
    go:set(true)
    assert.same({ 2, "went" }, { finish(lane) })
  end)

  it("does not miss a commit between the read and the call", function()
    local ready = tram.var()
    local interfere = support.interference(function() ready:set("go") end)
    assert.same({ true, "go" }, { tram.within(support.PATIENCE, function()
      local seen = ready:get()
      interfere()
      return seen or tram.await(ready)
    end) })
  end)

  it("leaves nothing behind", function()
    assert.equal(0, support.leaks_of(function() tram.within(1e-5, tram.await, tram.var()) end))
  end)
end)

describe("the ways to wait", function()
  -- Each blocks until `var` is true.
  local WAYS = {
    { name = "retry", wait = function(var) return var:get() or tram.retry() end },
    { name = "wait_until", wait = function(var) var:wait_until("==", true) end },
    { name = "await", selective = true,
      wait = function(var) return var:get() or tram.await(var) end },
    { name = "wait_pred", selective = true, wait = function(var) tram.wait_pred(var.get, var) end },
  }

  local WRAPPERS = {
    ["as they are"] = function(f) f() end,
    ["nested"] = tram.atomic,
    ["in within"] = function(f) tram.within(support.PATIENCE, f) end,
    ["under pcall"] = function(f) pcall(f) end,
    ["under pcall and another error"] = function(f) return pcall(f) or error("replaced") end,
  }

  -- A choice of one branch for each of `ways`. Each logs its number, reads `noise`, and waits.
  local function choice_of(ways, wrap)
    local vars, branches, log, noise = {}, {}, tram.queue(), tram.var(0)
    for i, way in ipairs(ways) do
      local var = tram.var(false)
      vars[i], branches[i] = var, function()
        log:put(i)
        noise:get()
        wrap(function() way.wait(var) end)
        return i
      end
    end
    return function() return tram.or_else(support.unpack(branches)) end, vars, log, noise
  end

  local function check_each_branch_wakes(ways, wrap)
    for chosen = 1, #ways do
      local choice, vars, log = choice_of(ways, wrap)
      local lane = counting_sleeper(choice)
      vars[chosen]:set(true)
      assert.same({ 2, chosen }, { finish(lane) })
      assert.same({ chosen }, log:drain())
    end
  end

  for _, first in ipairs(WAYS) do
    for name, wrap in pairs(WRAPPERS) do
      it(("%s, %s, wakes alone and times out with no effect"):format(first.name, name), function()
        check_each_branch_wakes({ first }, wrap)
        local choice, _, log = choice_of({ first }, wrap)
        assert.same(pack(nil, "timeout"), pack(tram.within(0, choice)))
        assert.same(pack(nil, "timeout"), support.after(0.002, tram.within, 0.002, choice))
        assert.same(pack(), support.after(0.002, tram.or_else, choice, function()
          tram.sleep(0.002)
        end))
        assert.equal(0, #log)
      end)
    end

    for _, second in ipairs(WAYS) do
      local names = first.name .. " or else " .. second.name

      it(names .. " wakes for either, however they are wrapped", function()
        for _, wrap in pairs(WRAPPERS) do check_each_branch_wakes({ first, second }, wrap) end
      end)

      it(names .. " wakes for other reads only if one of the two does", function()
        local choice, vars, _, noise = choice_of({ first, second }, tram.atomic)
        local lane, selective = counting_sleeper(choice), first.selective and second.selective
        if selective then
          assert.equal(0, wakeups_of(function() noise:add(1) end))
        else
          support.until_asleep(1, noise.add, noise, 1)
        end
        vars[2]:set(true)
        assert.same({ selective and 2 or 3, 2 }, { finish(lane) })
      end)

      it(names .. " wakes for a third branch of any kind", function()
        for _, third in ipairs(WAYS) do
          check_each_branch_wakes({ first, second, third }, WRAPPERS["as they are"])
        end
      end)

      it(second.name .. " still wakes after a choice has passed over " .. first.name, function()
        local never, var = tram.var(false), tram.var(false)
        local lane = counting_sleeper(function()
          tram.or_else(function() first.wait(never) end, tram.now)
          tram.within(0, first.wait, never)
          second.wait(var)
        end)
        var:set(true)
        assert.equal(2, finish(lane))
      end)
    end

    it(first.name .. " leaves a queue in another branch able to wake the choice", function()
      for place = 1, 2 do
        local never, q = tram.var(false), tram.queue()
        local branches = { function() first.wait(never) end }
        table.insert(branches, place, function() return q:take() end)
        local lane = support.sleeper(tram.or_else, branches[1], branches[2])
        q:put("item")
        assert.equal("item", finish(lane))
      end
    end)
  end

  it("lose no wake-up in a ring of more lanes than cores", function()
    local SIZE, LAPS, passes, tokens = support.CROWD, 100, tram.var(0), {}
    for i = 1, SIZE do tokens[i] = tram.var(i == 1) end
    local never, laps, sleeps = tram.var(false), 0, tram.stats().sleeps
    repeat
      laps = laps + LAPS
      support.finish_each(support.spawn_each(SIZE, function(i)
        for lap = 1, LAPS do
          tram.or_else(function() WAYS[i % #WAYS + 1].wait(never) end, function()
            WAYS[lap % #WAYS + 1].wait(tokens[i])
            tokens[i]:set(false)
            tokens[i % SIZE + 1]:set(true)
            passes:add(1)
          end)
        end
      end))
    until tram.stats().sleeps - sleeps >= 2000
    assert.equal(laps * SIZE, passes:get())
  end)
end)
