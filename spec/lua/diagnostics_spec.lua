local tram = require "tram"
local support = require "spec.lua.support"

local finish = support.finish

local function waiter_named(name)
  for _, waiter in ipairs(tram.waiters()) do
    if waiter.who:find(name, 1, true) then return waiter end
  end
end

local function start_waiter(name, f, ...)
  local lane = support.until_asleep(1, tram.spawn, { name = name }, f, ...)
  return waiter_named(name), lane
end

local function here(offset)
  return "diagnostics_spec.lua:" .. debug.getinfo(2, "l").currentline + offset .. "$"
end

describe("tram.stats", function()
  it("counts commits, those of lanes that have ended too", function()
    local var = tram.var(0)
    local function add() for _ = 1, 100 do var:add(1) end end
    assert.equal(100, support.stats_of(add).commits)
    assert.is_true(support.stats_of(function() finish(tram.spawn(add)) end).commits >= 100)
  end)

  it("counts an abort for a conflict", function()
    local var = tram.var(0)
    local interfere = support.interference(function() var:add(1) end)
    assert.equal(1, support.stats_of(function()
      tram.atomic(function()
        var:add(1)
        interfere()
      end)
    end).aborts)
  end)

  it("counts a sleep that times out, and no wake-up for it", function()
    local change = support.stats_of(function() tram.queue():take(support.BRIEF) end)
    assert.same({ 1, 0 }, { change.sleeps, change.wakeups })
  end)
end)

describe("tram.waiters", function()
  it("says who waits, where and on what, until the wait ends", function()
    local queue = tram.queue()
    local waiter, lane = start_waiter("reader", function() return (queue:take()) end)
    assert.matches(here(-1), waiter.where)
    assert.same({ "lane 'reader'", 1, true }, { waiter.who, #waiter.on, waiter.on[1] == queue })
    assert.is_nil(waiter.timeout)
    queue:put(1)
    finish(lane)
    assert.same({}, tram.waiters())
  end)

  it("gives the time that is left", function()
    local waiter, lane = start_waiter("napper", tram.sleep, 1000)
    assert.is_true(waiter.timeout > 0 and waiter.timeout <= 1000)
    assert.same({}, waiter.on)
    lane:cancel()
    lane:join()
  end)

  it("lists each object that a transaction used, once", function()
    local var, t, queue = tram.var(), tram.table(), tram.queue()
    local waiter, lane = start_waiter("chooser", tram.or_else,
      function() return var:get() or t.key or var:get() or tram.retry() end,
      function() return queue:take() end)
    local listed = {}
    for _, object in ipairs(waiter.on) do listed[object] = true end
    assert.is_true(#waiter.on == 3 and listed[var] and listed[t] and listed[queue])
    t.key = 1
    finish(lane)
  end)

  for kind, make in pairs {
    lock = function()
      local lock = tram.lock()
      lock:acquire()
      return lock, lock.acquire
    end,
    semaphore = function() return tram.semaphore(0), tram.semaphore(0).acquire end,
    promise = function() return tram.promise(), tram.promise().join end,
    barrier = function() return tram.barrier(2), tram.barrier(2).wait end,
    cond = function()
      return tram.cond(), function(cond) tram.atomic(cond.wait, cond, tram.now) end
    end,
    var = function() return tram.var(0), function(var) var:wait_until(">", 0) end end,
    queue = function() return tram.queue(), function(queue) tram.select { queue } end end,
    table = function() return tram.table(), function(t) tram.atomic(tram.await, t) end end,
  } do
    it("names a " .. kind, function()
      local object, wait = make()
      local waiter, lane = start_waiter(kind, wait, object)
      lane:cancel()
      lane:join()
      assert.same({ 1, true }, { #waiter.on, waiter.on[1] == object })
    end)
  end

  it("lists the main script, and each task", function()
    local queue = tram.queue()
    local watcher = tram.spawn(function()
      support.spin_until(function() return #tram.waiters() >= 3 end, "three waiters")
      local waiters = tram.waiters()
      queue:close()
      return waiters
    end)
    tram.run(function()
      tram.go(function() return (queue:take()) end)
      return (queue:take())
    end)
    local counts = {}
    for _, waiter in ipairs(finish(watcher)) do
      counts[waiter.who] = (counts[waiter.who] or 0) + 1
    end
    assert.same({ ["the main script"] = 1, ["a task of the main script"] = 2 }, counts)
  end)

  it("is safe while lanes sleep on objects that they then drop", function()
    local lanes, seen = support.spawn_each(3, function()
      for _ = 1, 500 do tram.queue():take(1e-4) end
    end), 0
    for _, lane in ipairs(lanes) do
      while lane:status() == "running" do
        for _, waiter in ipairs(tram.waiters()) do seen = seen + 1 + #waiter.on[1] end
      end
      finish(lane)
    end
    assert.is_true(seen > 0)
  end)
end)
