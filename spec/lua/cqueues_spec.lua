local tram = require "tram"
require "tram.cqueues"
local cqueues = require "cqueues"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, error_of, finish, BRIEF = support.pack, support.error_of, support.finish, support.BRIEF
local assert_plainly, require = _G.assert, require

-- Runs each function as a coroutine of a new controller, until that is empty.
local function run(...)
  local controller = cqueues.new()
  for _, f in ipairs { ... } do controller:wrap(f) end
  local ok, problem = controller:loop(support.PATIENCE)
  if not ok then error(problem, 0) end
  assert.is_true(controller:empty())
end

describe("a cqueues coroutine", function()
  it("parks alone, is woken by a lane, and sees no yield in a generator", function()
    local auxlib = require "cqueues.auxlib"
    for _, wrap in ipairs { function(f) return f end, coroutine.wrap, auxlib.wrap } do
      local q, got = tram.queue(), nil
      run(function() got = wrap(q.take)(q) end, function()
        cqueues.sleep(BRIEF)
        tram.spawn(q.put, q, "item")
      end)
      assert.equal("item", got)
    end
  end)

  it("has its timeouts and cqueues' own fire in order", function()
    local order, start = {}, tram.now()
    local function timer(sleep, n)
      return function()
        sleep(start + 0.1 + n * 2 * BRIEF - tram.now())
        order[#order + 1] = n
      end
    end
    run(timer(tram.sleep, 4), timer(cqueues.sleep, 3),
        timer(tram.sleep, 2), timer(cqueues.sleep, 1))
    assert.same({ 1, 2, 3, 4 }, order)
  end)

  it("leaves the controller asleep while it is blocked", function()
    local controller, q, steps = cqueues.new(), tram.queue(), 0
    controller:wrap(function() q:take(10 * BRIEF) end)
    controller:wrap(function() tram.go(cqueues.sleep, 10 * BRIEF) end)
    repeat
      assert(controller:step())
      steps = steps + 1
    until controller:empty()
    assert.is_true(steps < 20)
  end)

  it("trades many items with lanes", function()
    local requests, replies, sum = tram.queue(1), tram.queue(1), 0
    local lane = tram.spawn(function()
      for n in requests:each() do replies:put(n) end
    end)
    local function client()
      for n = 1, 300 do
        requests:put(n)
        local reply = replies:take()
        sum = sum + reply
      end
    end
    run(client, client, client)
    requests:close()
    finish(lane)
    assert.equal(3 * 45150, sum)
  end)

  it("owns its locks, which are released when it ends", function()
    local lock, inside, most = tram.lock(), 0, 0
    local function keep()
      assert.is_true(lock:acquire())
      inside = inside + 1
      most = math.max(most, inside)
      cqueues.sleep(BRIEF / 4)
      inside = inside - 1
    end
    run(keep, keep, keep)
    assert.equal(1, most)
    assert.is_true(support.is_free(lock))
  end)

  it("may use cqueues in a deferred call, whose objects stay locked", function()
    local v, seen = tram.var(0), nil
    run(function()
      cqueues.running():wrap(function() seen = v:get() end)
      tram.atomic_defer(function() cqueues.sleep(BRIEF) v:set(1) end, v)
    end)
    assert.equal(1, seen)
  end)

  it("that never blocks starves no other", function()
    local done = tram.var(false)
    run(function() cqueues.sleep(BRIEF) done:set(true) end, function()
      support.spin_until(function() return done:get() end, "the other")
    end)
  end)

  it("gets an error where it cannot yield", function()
    run(function()
      local function block() tram.sleep(1) end
      assert.matches("stall the event loop", error_of(table.sort, { 1, 2 }, block))
      assert.matches("stall the event loop", finish(tram.go(error_of, table.sort, { 1, 2 }, block)))
    end)
  end)

  it("works in nested controllers", function()
    local q, got = tram.queue(), nil
    run(function() run(function() got = q:take() end) end, function()
      tram.sleep(BRIEF)
      q:put("item")
    end)
    assert.equal("item", got)
  end)

  it("whose controller is given up keeps no item from others, and is collected", function()
    local q, lock, got = tram.queue(), tram.lock(), nil
    local weak = setmetatable({}, { __mode = "k" })
    support.until_asleep(1, function()
      local controller = cqueues.new():wrap(lock.with, lock, q.take, q)
      weak[controller] = assert(controller:step(0))
    end)
    run(function() got = q:take() end, function()
      tram.sleep(BRIEF)
      q:put("item")
    end)
    assert.equal("item", got)
    for _ = 1, 4 do collectgarbage() end
    assert.is_nil(next(weak))
    assert.is_true(support.is_free(lock))
  end)

  it("is cancelled with its lane", function()
    local lane = support.sleeper(function()
      require "tram.cqueues"
      -- Given an error that is no string, LuaJIT's assert raises its last argument.
      local ok, problem = require("cqueues").new():wrap(tram.sleep, 1e6):loop()
      assert_plainly(ok, problem)
    end)
    lane:cancel()
    assert.same(pack(false, tram.cancelled), pack(lane:join(support.PATIENCE)))
  end)
end)

describe("a task under cqueues", function()
  it("keeps the controller going, and may use cqueues' calls", function()
    local task
    run(function()
      local ours, theirs = require("cqueues.socket").pair()
      task = tram.go(function()
        support.after(BRIEF, cqueues.sleep, BRIEF)
        return ours:read()
      end)
      tram.sleep(2 * BRIEF)
      theirs:write("line\n")
    end)
    assert.equal("line", finish(task))
  end)

  it("can be cancelled in cqueues.poll", function()
    run(function()
      local task = tram.go(function()
        cqueues.sleep(1e6)
        tram.sleep(1e6)
      end)
      tram.sleep(BRIEF)
      task:cancel()
      assert.same(pack(false, tram.cancelled), pack(task:join()))
    end)
  end)

  it("can belong to a tram.run, inside the controller or outside", function()
    local function body() return finish(tram.go(function() tram.sleep(0.001) return 1 end)) end
    run(function() assert.equal(1, tram.run(body)) end)
    assert.equal(1, tram.run(body))
    assert.matches("needs a scheduler", error_of(tram.go, body))
  end)
end)

it("the main coroutine still blocks outside a controller", function()
  local q = tram.queue()
  tasks.when_asleep(q.put, q, "item")
  assert.equal("item", q:take())
end)

describe("cqueues.poll means in a task what it does in a coroutine:", function()
  local condition, socket = require "cqueues.condition", require "cqueues.socket"

  -- Each starts whatever else it needs with `start`, and returns what is to be compared.
  local forms = {
    ["no arguments"] = function() return pack(cqueues.poll()) end,
    ["only nils"] = function() return pack(cqueues.poll(nil, nil)) end,
    ["no time"] = function() return pack(cqueues.poll(0)) end,
    ["a nil and a time"] = function() return pack(cqueues.poll(nil, 0.001)) end,
    ["an object with a timeout"] = function()
      local object = { timeout = function() return 0.001 end }
      return cqueues.poll(object) == object
    end,
    ["a socket that becomes readable"] = function(start)
      local near, far = socket.pair()
      start(function() far:write "line\n" end)
      return near:read "*l"
    end,
    ["a condition that is signalled straight afterwards"] = function(start)
      local changed = condition.new()
      start(function() changed:signal() end)
      return cqueues.poll(changed, support.PATIENCE / 2) == changed
    end,
    ["a condition's own wait"] = function(start)
      local changed = condition.new()
      start(function() changed:signal() end)
      return pack(changed:wait())
    end,
    ["a condition that is signalled for one of two"] = function(start)
      local changed, woken = condition.new(), 0
      for _ = 1, 2 do start(function() changed:wait(); woken = woken + 1 end) end
      cqueues.sleep(BRIEF)
      changed:signal(1)
      cqueues.sleep(BRIEF)
      changed:signal()
      return woken
    end,
  }
  for name, form in pairs(forms) do
    it(name, function()
      local expected, got
      run(function() expected = form(function(f) cqueues.running():wrap(f) end) end)
      run(function() got = tram.run(form, tram.go) end)
      assert.is_truthy(expected)
      assert.same(expected, got)
    end)
  end

  it("an object that fails is reported by the loop", function()
    local controller, task = cqueues.new(), nil
    local object = { pollfd = function() error "bad" end }
    controller:wrap(function() task = tram.go(cqueues.poll, object) end)
    assert.matches("bad", select(2, controller:loop()))
    assert.is_true(controller:loop(support.PATIENCE))
    assert.equal("done", task:status())
  end)
end)

describe("a step", function()
  if not pcall(require, "cqueues") then return pending "needs cqueues" end

  it("runs no more code for many coroutines that hold locks, and releases each one's", function()
    assert.same({ 0, "", "" }, { support.run_script [[
      local tram, cqueues = require "tram", require "cqueues"
      require "tram.cqueues"
      if jit then jit.off() end
      local function instructions_of_step(count)
        local cq, go_on, locks = cqueues.new(), require "cqueues.condition".new(), {}
        local waiting = 0
        for i = 1, count do
          locks[i] = tram.lock()
          cq:wrap(function()
            locks[i]:acquire()
            waiting = waiting + 1
            go_on:wait()
            assert(i % 2 == 0)
          end)
        end
        while waiting < count or cq:count() > count do assert(cq:step(0)) end
        local instructions = 0
        debug.sethook(function() instructions = instructions + 1 end, "", 1)
        assert(cq:step(0))
        debug.sethook()
        assert(not locks[1]:acquire(0))
        go_on:signal()
        for _ in cq:errors() do end
        for i = 1, count do assert(locks[i]:acquire(0)) end
        return instructions
      end
      assert(instructions_of_step(200) <= 2 * instructions_of_step(2))
    ]] })
  end)
end)
