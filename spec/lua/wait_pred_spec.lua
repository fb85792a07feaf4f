local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local counting_sleeper, wakeups_of = support.counting_sleeper, support.wakeups_of
local collectgarbage, error, pcall, select = collectgarbage, error, pcall, select

local function at_least(var, bound) return var:get() >= bound end

describe("tram.wait_pred", function()
  it("returns nothing if the predicate gives any true value, own writes counting", function()
    local v = tram.var(0)
    assert.same(pack(), pack(tram.atomic(function()
      v:set(5)
      tram.wait_pred(at_least, v, 5)
      tram.wait_pred(setmetatable({}, { __call = function() return 0 end }))
      return tram.wait_pred(function() return "yes", false end)
    end)))
    assert.equal(5, v:get())
  end)

  it("takes no result, nil and false for false", function()
    local v = tram.var()
    for _, results in ipairs { pack(), pack(nil, true), pack(false, true) } do
      assert.same(pack(nil, "timeout"), pack(tram.within(0, tram.wait_pred, function()
        v:get()
        return support.unpack(results, 1, results.n)
      end)))
    end
  end)

  it("is a transaction by itself outside one", function()
    local v = tram.var(0)
    local lane = support.sleeper(tram.wait_pred, at_least, v, 1)
    v:set(1)
    assert.same(pack(), pack(finish(lane)))
  end)

  it("undoes the attempt, and does not rerun the body while the predicate is false", function()
    local v, other, effect = tram.var(0), tram.var(0), tram.var(0)
    local lane = counting_sleeper(function()
      effect:add(1)
      local seen = other:get()
      tram.wait_pred(at_least, v, 100)
      return seen
    end)
    assert.equal(0, wakeups_of(function()
      for _ = 1, 99 do v:add(1) end
      other:set("new")
    end))
    assert.equal(0, effect:get())
    v:add(1)
    assert.same({ 2, "new" }, { finish(lane) })
    assert.equal(1, effect:get())
  end)

  it("tests in the sleeper's own state, on the very arguments that it was given", function()
    local v, coroutine = tram.var(0), coroutine
    local lane = support.sleeper(function()
      local unshareable, wrong = coroutine.create(tram.now), 0
      tram.atomic(function()
        local list = { 7 }
        pcall(tram.wait_pred, function(...)
          local a, b, c = ...
          if select("#", ...) ~= 4 or a ~= unshareable or b or c ~= list then wrong = wrong + 1 end
          collectgarbage()
          return v:get() == c[1]
        end, unshareable, nil, list, nil)
      end)
      return wrong
    end)
    v:set(7)
    assert.equal(0, finish(lane))
  end)

  it("follows the predicate to objects that it did not read at first", function()
    local first, second, tested = tram.var(false), tram.var(false), support.flag()
    local lane = counting_sleeper(function()
      tram.wait_pred(function()
        if not first:get() then return false end
        local holds = second:get()
        support.raise(tested)
        return holds
      end)
    end)
    first:set(true)
    support.await(tested)
    second:set(true)
    assert.equal(2, finish(lane))
  end)

  it("does not even test for a silent store", function()
    local v = tram.var(0)
    local lane = support.sleeper(function()
      local tests = 0
      tram.wait_pred(function()
        tests = tests + 1
        return v:get() == 1
      end)
      return tests
    end)
    assert.equal(0, wakeups_of(function() v:set(0) end))
    v:set(1)
    assert.equal(support.runs_for(2) + 1, finish(lane)) -- in each run, and once in between
  end)

  it("does not spin when only the attempt's own writes make the predicate false", function()
    local balance = tram.var(5)
    local lane = counting_sleeper(function()
      balance:add(-10)
      tram.wait_pred(at_least, balance, 0)
    end)
    assert.equal(0, wakeups_of(function() balance:set(5) end))
    support.until_asleep(1, balance.set, balance, 6)
    balance:set(10)
    assert.equal(3, finish(lane))
    assert.equal(0, balance:get())
  end)

  it("then wakes for what those writes came from", function()
    local balance, price = tram.var(5), tram.var(10)
    local lane = counting_sleeper(function()
      balance:add(-price:get())
      tram.wait_pred(at_least, balance, 0)
    end)
    price:set(4)
    assert.equal(2, finish(lane))
    assert.equal(1, balance:get())
  end)

  it("does not raise for a committed state that the attempt's own writes hide", function()
    local level, source = tram.var(nil), tram.var(0)
    local lane = counting_sleeper(function()
      level:set(source:get())
      tram.wait_pred(at_least, level, 1)
    end)
    source:set(1)
    assert.equal(2, finish(lane))
  end)

  it("does not miss a commit between the test and the sleep", function()
    local v = tram.var(0)
    local interfere = support.interference(function() v:set(1) end)
    assert.is_true(tram.within(support.PATIENCE, tram.wait_pred, function()
      local holds = v:get() == 1
      interfere()
      return holds
    end))
  end)

  it("does not miss a commit during a test that it makes while asleep", function()
    local v, testing, changed = tram.var(0), support.flag(), support.flag()
    local lane = counting_sleeper(function()
      tram.wait_pred(function()
        local seen = v:get()
        if seen == 1 then
          support.raise(testing)
          support.await(changed)
        end
        return seen == 2
      end)
    end)
    v:set(1)
    support.await(testing)
    v:set(2)
    support.raise(changed)
    assert.equal(2, finish(lane))
  end)

  for name, predicate in pairs {
    ["a peek"] = function(q) return q:peek() end,
    ["a retry"] = function(q) return #q > 0 or tram.retry() end,
    ["an await"] = function(q) return #q > 0 or tram.await(q) end,
    ["a swallowed peek"] = function(q) return pcall(q.peek, q) or true end,
    ["another wait_pred"] = function(q)
      tram.wait_pred(function() return #q > 0 end)
      return true
    end,
  } do
    it("takes a predicate that blocks in " .. name .. " for false", function()
      local q = tram.queue()
      local lane = counting_sleeper(function() tram.wait_pred(predicate, q) end)
      q:put("item")
      assert.equal(2, finish(lane))
    end)
  end

  it("raises the predicate's error unchanged, at once or after a sleep", function()
    local v, effect, problem = tram.var(false), tram.var(0), tram.var()
    local function body()
      effect:add(1)
      tram.wait_pred(function() return v:get() and error(problem) end)
    end
    local lane = support.sleeper(pcall, tram.atomic, body)
    v:set(true)
    assert.same({ false, problem }, { finish(lane) })
    assert.equal(problem, error_of(tram.atomic, body))
    assert.equal(0, effect:get())
  end)

  it("refuses a write that the predicate makes only after a sleep", function()
    local v, victim = tram.var(false), tram.var(0)
    local lane = support.sleeper(error_of, tram.wait_pred, function()
      return v:get() and pcall(victim.set, victim, 1) and false
    end)
    v:set(true)
    assert.matches("predicate.*write", finish(lane))
    assert.equal(0, victim:get())
  end)

  it("is an error if the predicate is false and read nothing", function()
    assert.matches("nothing could wake", error_of(tram.wait_pred, function() end))
  end)

  it("lets go of the predicate and its arguments", function()
    local v, held = tram.var(), setmetatable({}, { __mode = "k" })
    local function wait()
      local argument = {}
      held[argument] = true
      tram.wait_pred(v.get, v, argument)
    end
    for _ = 1, 10 do
      tram.within(1e-4, wait)
      tram.or_else(wait, tram.now)
      error_of(tram.or_else, wait, error)
    end
    collectgarbage()
    -- The newest LuaJIT can keep one dead coroutine as a root, and a branch runs in a coroutine.
    assert.is_nil(next(held, rawget(_G, "jit") and next(held)))
    assert.equal(0, support.leaks_of(function()
      tram.within(1e-5, tram.wait_pred, at_least, tram.var(0), 1)
    end))
  end)

  it("shows a predicate only consistent states, among more lanes than cores", function()
    local SIZE, TURNS, turn, negative = support.CROWD, 100, tram.var(0), tram.var(0)
    local sleeps = tram.stats().sleeps
    repeat
      local torn = support.finish_each(support.spawn_each(SIZE, function(i)
        local count = 0
        local function is_mine()
          local now = turn:get()
          if now + negative:get() ~= 0 then count = count + 1 end
          return now % SIZE == i - 1
        end
        for _ = 1, TURNS do
          tram.atomic(function()
            tram.wait_pred(is_mine)
            return turn:add(1), negative:add(-1)
          end)
        end
        return count
      end))
      assert.same({ 0, 0 }, { math.max(support.unpack(torn)), turn:get() % (SIZE * TURNS) })
    until tram.stats().sleeps - sleeps >= 1000
  end)
end)
