-- tram.loop, with a small event loop that knows only what the manual says.
local own_resume = coroutine.resume -- as a loop written in C would resume
local tram = require "tram"
local poll = require("cqueues").poll -- outside a controller it is plain poll(2)
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local error_of, finish = support.error_of, support.finish

local ready, asleep, active, alerts = {}, 0, nil, 0

local loop = tram.loop {
  on_task = function()
    alerts = alerts + 1
    return true
  end,
  running = function() return active ~= nil, active == coroutine.running() end,
  waiter = function()
    local co = active
    asleep = asleep + 1
    return coroutine.yield, function() asleep, ready[#ready + 1] = asleep - 1, co end
  end,
}

local function is_readable(timeout)
  local doorbell = { pollfd = loop.pollfd, events = "r" }
  return poll(doorbell, timeout) == doorbell
end

local function run(...)
  for i, f in ipairs { ... } do ready[i] = coroutine.create(f) end
  while true do
    while ready[1] do
      active = table.remove(ready, 1)
      assert(own_resume(active))
      active = nil
      loop.release_ended()
    end
    local timeout, count = loop.step()
    if not ready[1] then
      if asleep + count == 0 then return end
      assert(is_readable(timeout or support.PATIENCE) or timeout, "the loop hangs")
    end
  end
end

describe("tram.loop", function()
  it("is readable only while there is something to do", function()
    local q, before = tram.queue(), alerts
    assert.same({ nil, 0 }, { loop.step() })
    assert.is_false(is_readable(0))
    local task = tram.go(q.take, q)
    assert.same({ before + 1, true }, { alerts, is_readable(0) })
    assert.same({ nil, 1 }, { loop.step() })
    assert.is_false(is_readable(0))
    finish(tram.spawn(q.put, q, "item"))
    run()
    assert.equal("item", finish(task))
  end)

  it("gives the time to the next deadline", function()
    local task = tram.go(tram.sleep, 1000)
    local timeout = loop.step()
    assert.is_true(timeout > 900 and timeout <= 1000)
    task:cancel()
    assert.is_true(is_readable(0))
    assert.same({ nil, 0 }, { loop.step() })
  end)

  it("returns from a step though a task is always ready", function()
    local turns = 0
    tram.go(function()
      while turns < 3 do turns = turns + 1 coroutine.yield() end
    end)
    loop.step()
    assert.same({ 1, true }, { turns, is_readable(0) })
    run()
  end)

  it("parks the loop's own coroutines, each with its own locks", function()
    local q, lock, log = tram.queue(), tram.lock(), {}
    tasks.when_asleep(q.put, q, "item")
    run(function()
      lock:acquire()
      log[#log + 1] = coroutine.wrap(q.take)(q)
      finish(tram.go(tram.sleep, support.BRIEF))
    end, function()
      lock:acquire()
      log[#log + 1] = "lock"
    end)
    assert.same({ "item", "lock" }, log)
    assert.is_true(support.is_free(lock))
  end)

  it("refuses bad calls", function()
    assert.matches("table expected", error_of(tram.loop, 1))
    assert.matches("unknown hook 'step'", error_of(tram.loop, { step = print }))
    assert.matches("not a function", error_of(tram.loop, { on_task = true }))
    assert.matches("both", error_of(tram.loop, { running = print }))
    assert.matches("already", error_of(tram.loop, { running = print, waiter = print }))
    assert.matches("inside a task", tram.run(error_of, loop.step))
    assert.matches("transaction", error_of(tram.atomic, loop.step))
  end)
end)
