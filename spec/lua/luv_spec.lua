local tram = require "tram"
local uv = require "luv"
local go = require("tram.luv").go
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, finish, BRIEF = support.pack, support.finish, support.BRIEF
local require = require

local function after(seconds, f)
  local timer = uv.new_timer()
  uv.update_time()
  timer:start(math.ceil(seconds * 1000), 0, function()
    timer:close()
    f()
  end)
end

describe("a task under luv", function()
  it("keeps the loop running until a lane has woken it", function()
    local q = tram.queue()
    tasks.when_asleep(q.put, q, "item")
    local task = go(q.take, q)
    uv.run()
    assert.same({ true, "item" }, { task:join(0) })
  end)

  it("can be started, woken and cancelled by callbacks", function()
    local promise, woken, cancelled = tram.promise(), nil, nil
    after(0, function()
      woken, cancelled = go(promise.join, promise), go(tram.sleep, 1e6)
      after(BRIEF, function() promise:resolve("from luv") end)
      after(2 * BRIEF, function() cancelled:cancel() end)
    end)
    uv.run()
    assert.same({ true, true, "from luv" }, { woken:join(0) })
    assert.equal("cancelled", cancelled:status())
  end)

  it("has its timeouts and luv's timers fire in order", function()
    local order, start = {}, tram.now()
    for n = 4, 1, -1 do
      local function note() order[#order + 1] = n end
      local function left() return start + 0.1 + n * 2 * BRIEF - tram.now() end
      if n % 2 == 0 then after(left(), note) else go(function() note(tram.sleep(left())) end) end
    end
    uv.run()
    assert.same({ 1, 2, 3, 4 }, order)
  end)

  it("leaves the loop asleep while it is blocked", function()
    local turns = 0
    go(tram.sleep, 10 * BRIEF)
    while uv.run("once") do turns = turns + 1 end
    assert.is_true(turns < 10)
  end)

  it("that never blocks starves no timer", function()
    local done = tram.var(false)
    after(BRIEF, function() done:set(true) end)
    local task = go(support.spin_until, function() return done:get() end, "the timer")
    uv.run()
    finish(task)
  end)

  it("fails without stopping the loop, and cannot stall it", function()
    local task = go(table.sort, { 1, 2 }, function() tram.sleep(1) end)
    uv.run()
    assert.matches("stall the event loop", select(2, task:join(0)))
  end)

  it("runs while the main coroutine blocks outside the loop", function()
    assert.equal(1, finish(go(function() tram.sleep(0.001) return 1 end)))
    assert.is_false(uv.run())
  end)

  it("starts after the program has closed all handles", function()
    go(tram.now)
    uv.run()
    uv.walk(function(handle) if not handle:is_closing() then handle:close() end end)
    uv.run()
    local task = go(tram.sleep, 0.001)
    uv.run()
    assert.equal("done", task:status())
  end)

  it("is cancelled with its lane, which does not end the process", function()
    local seen = tram.var()
    local pcall = pcall
    local lane = support.sleeper(function()
      require("tram.luv").go(function() seen:set { pcall(tram.sleep, 1e6) } end)
      require("luv").run()
      tram.sleep(1e6)
    end)
    lane:cancel()
    assert.same(pack(false, tram.cancelled), pack(lane:join(support.PATIENCE)))
    assert.same({ false, tram.cancelled }, seen:get())
  end)
end)
