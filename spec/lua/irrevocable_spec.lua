local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local pcall = pcall

local function check_others_can_write(v)
  assert.equal("written", finish(tram.spawn(function() return v:set("written") or v:get() end)))
end

describe("tram.irrevocable", function()
  it("reruns what came before it if that is stale, and runs the rest once", function()
    local v, before, after = tram.var(0), 0, 0
    local interfere = support.interference(function() v:add(10) end)
    assert.equal(11, tram.atomic(function()
      before = before + 1
      local seen = v:get()
      interfere()
      tram.irrevocable()
      after = after + 1
      tram.atomic(tram.irrevocable)
      return v:update(function() return seen + 1 end)
    end))
    assert.same({ support.runs_for(2), 1 }, { before, after })
  end)

  it("holds off a writer, and hides its own writes, until it commits", function()
    local v, started, reading, runs = tram.var(1), support.flag(), support.flag(), 0
    local writer = tram.spawn(function()
      support.await(started)
      return v:update(function(value)
        support.raise(reading)
        return value * 10
      end)
    end)
    tram.atomic(function()
      tram.irrevocable()
      runs = runs + 1
      v:add(1)
      support.raise(started)
      support.await(reading)
      v:add(1)
    end)
    assert.same({ 30, 1 }, { finish(writer), runs })
  end)

  it("may come after a block, and wakes sleepers at its commit", function()
    local q, out = tram.queue(), tram.queue()
    local last = support.sleeper(out.take, out)
    support.sleeper(tram.atomic, function()
      local item = q:take()
      tram.irrevocable()
      out:put(item)
    end)
    q:put("item")
    assert.equal("item", finish(last))
  end)

  it("is still undone by an error, wholly or in a nested part", function()
    local v = tram.var(0)
    assert.equal("failed", error_of(tram.atomic, function()
      tram.irrevocable()
      v:add(1)
      error("failed", 0)
    end))
    assert.equal(10, tram.atomic(function()
      pcall(tram.atomic, function() error(tram.irrevocable() or v:add(1)) end)
      return v:add(10)
    end))
    check_others_can_write(v)
  end)

  for name, block in pairs {
    retry = function() tram.retry() end,
    await = function() tram.await(tram.var()) end,
    wait_pred = function() tram.wait_pred(tram.var().get, tram.var()) end,
    wait_until = function() tram.var(0):wait_until(">", 0) end,
    take = function() tram.queue():take() end,
    ["a timed take"] = function() tram.queue():take(1) end,
    sleep = function() tram.sleep(1) end,
    ["a semaphore"] = function() tram.semaphore(0):acquire() end,
    join = function() tram.promise():join() end,
    ["a swallowed retry"] = function() pcall(tram.retry) end,
  } do
    it("makes " .. name .. " an error, which leaves nothing held", function()
      local v, lock, runs = tram.var(0), tram.lock(), 0
      assert.matches("irrevocable", error_of(tram.atomic, function()
        v:add(1)
        lock:acquire()
        tram.atomic_defer(error, v)
        tram.irrevocable()
        runs = runs + 1
        block()
      end))
      assert.same({ 1, 0, true }, { runs, v:get(), support.is_free(lock) })
      check_others_can_write(v)
    end)
  end

  it("makes an object that another has locked an error", function()
    local v = tram.var()
    local unlock = support.lock_objects { v }
    assert.matches("irrevocable", error_of(tram.atomic, function() v:get(tram.irrevocable()) end))
    unlock()
  end)

  it("allows calls that need not wait", function()
    local q = support.queue_of { "item" }
    assert.same(pack("item", nil, "timeout"), pack(tram.atomic(function()
      tram.irrevocable()
      return q:take(), q:take(0)
    end)))
  end)

  it("is over when deferred calls and continuations run, so they may block", function()
    local v, slept = tram.var(), false
    assert.same(pack(nil, "timeout"), pack(tram.atomic(function()
      tram.irrevocable()
      tram.atomic_defer(function() slept = check_others_can_write(v) or true end)
      tram.cond():wait(function() return tram.queue():take(1e-3) end, 1e-3)
    end)))
    assert.is_true(slept)
  end)

  it("runs once each time, beside writers, among more lanes than cores", function()
    local TIMES, v, total, aborts = 500, tram.var(0), 0, tram.stats().aborts
    repeat
      local runs = support.finish_each(support.spawn_each(support.CROWD, function()
        local count = 0
        for _ = 1, TIMES do
          v:add(1)
          tram.atomic(function()
            local seen = v:get()
            tram.irrevocable()
            count = count + 1
            v:set(seen + 1)
          end)
        end
        return count
      end))
      for _, count in ipairs(runs) do assert.equal(TIMES, count) end
      total = total + 2 * TIMES * support.CROWD
    until tram.stats().aborts - aborts >= 100
    assert.equal(total, v:get())
  end)
end)
