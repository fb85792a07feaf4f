local tram = require "tram"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, error_of, queue_of = support.pack, support.error_of, support.queue_of
local BRIEF = support.BRIEF

local function numbers(first, last)
  local list = {}
  for n = first, last do list[#list + 1] = n end
  return list
end

-- An item that only its sender could rebuild.
local function put_bad_item(q)
  local require, package, setmetatable = require, package, setmetatable
  support.finish(tram.spawn(function()
    package.preload.plugin = function() local C = {}; C.__index = C; return C end
    q:put(setmetatable({}, (require "plugin")))
  end))
end

describe("queue:put_all", function()
  it("puts lists of any length in order", function()
    for _, length in ipairs { 0, 1, 3, 4, 5, 127, 128, 129, 5000 } do
      local q = queue_of { 0 }
      assert.is_true(q:put_all(numbers(1, length)))
      assert.same(numbers(0, length), q:drain())
    end
  end)

  it("takes items of every kind, from a shared table too", function()
    local q, items = tram.queue(), { false, 1.5, ("x"):rep(50), { a = { 1 } }, tram.var() }
    q:put_all(items)
    q:put_all(tram.table { 1, 2 })
    items[6], items[7] = 1, 2
    assert.same(items, q:drain())
  end)

  it("puts none until all fit", function()
    local q = queue_of({ 1, 2, 3 }, 4)
    assert.same(pack(nil, "timeout"), pack(q:put_all({ 4, 5, 6 }, BRIEF)))
    local putter = support.sleeper(q.put_all, q, { 4, 5, 6 })
    q:take()
    assert.is_true(#q == 2)
    q:take()
    assert.is_true(support.finish(putter))
    assert.same({ 3, 4, 5, 6 }, q:drain())
  end)

  it("does not hold up a single put that fits", function()
    local q = queue_of({ 1, 2 }, 2)
    local many, one = support.sleeper(q.put_all, q, { 4, 5 }), support.sleeper(q.put, q, 3)
    q:take()
    support.finish(one)
    q:close()
    assert.same(pack(nil, "closed"), pack(support.finish(many)))
  end)

  it("wakes only a waiter whose list fits", function()
    for _, lengths in ipairs { { 3 }, { 2, 4, 3 } } do
      local q, count, left = queue_of({ 0, 0, 0, 0 }, 4), 120, 4
      local change = support.stats_of(function()
        tram.run(function()
          for i = 1, count do
            local list = numbers(1, lengths[i % #lengths + 1])
            left = left + #list
            tram.go(q.put_all, q, list)
          end
          while left > 0 do
            coroutine.yield()
            left = left - (q:take(0) and 1 or 0)
          end
        end)
      end)
      assert.is_true(change.wakeups <= count + 1, change.wakeups .. " wake-ups") -- one ends the run
    end
  end)

  it("serves lists of different lengths in order, when each would fit", function()
    local q, served = queue_of(numbers(1, 8), 8), {}
    tram.run(function()
      for i = 1, 40 do
        tram.go(function()
          q:put_all(numbers(1, 5 + i * 7 % 4))
          served[#served + 1] = i
        end)
      end
      coroutine.yield()
      for i = 1, 40 do
        q:drain()
        support.spin_until(function() coroutine.yield(); return #served == i end, "a list")
      end
    end)
    assert.same(numbers(1, 40), served)
  end)

  it("counts the room that its own transaction makes", function()
    local q = queue_of({ 1, 2, 3 }, 3)
    local putter = support.sleeper(tram.atomic, function() q:take(); q:put_all { 4, 5 } end)
    q:take()
    support.finish(putter)
    assert.same({ 3, 4, 5 }, q:drain())
  end)

  it("wakes a taker for each item", function()
    local q, takers = tram.queue(), {}
    for i = 1, 3 do takers[i] = support.sleeper(q.take, q) end
    q:put_all { 7, 7, 7 }
    assert.same({ 7, 7, 7 }, support.finish_each(takers))
  end)

  it("refuses a bad list, and puts nothing", function()
    local q = tram.queue(2)
    assert.matches("3 items can never fit", error_of(q.put_all, q, { 1, 2, 3 }))
    assert.matches("table expected", error_of(q.put_all, q, "ab"))
    assert.matches("item 2: .co is a",
      error_of(q.put_all, q, { {}, { co = coroutine.create(print) } }))
    if #{ nil, 2 } == 2 then assert.matches("item 1: nil", error_of(q.put_all, q, { nil, 2 })) end
    assert.equal(0, #q)
  end)

  it("is undone with its transaction, and leaks nothing", function()
    assert.equal(0, support.leaks_of(function()
      local q = tram.queue(3)
      tram.or_else(function()
        q:put_all { tram.var(), 2 }
        q:put_all { 3, tram.var() }
      end, tram.now)
      q:put_all { tram.var(), #q }
      if q:take_many(3)[2] ~= 0 then q:missing() end
    end))
  end)
end)

describe("queue:take_many", function()
  it("takes what there is, up to its limit", function()
    local q = queue_of(numbers(1, 1000))
    assert.same({ 1 }, q:take_many(1))
    assert.same(numbers(2, 129), q:take_many(128))
    assert.same(numbers(130, 429), q:take_many(300))
    assert.same(numbers(430, 1000), q:take_many(math.huge))
  end)

  it("waits, times out and ends as take does", function()
    local q = tram.queue()
    assert.same(pack(nil, "timeout"), pack(q:take_many(5, BRIEF)))
    assert.same({ 1, 2 }, tram.run(function()
      local taker = tasks.sleeper(q.take_many, q, 5)
      q:put_all { 1, 2 }
      return support.finish(taker)
    end))
    q:close()
    assert.same(pack(nil, "closed"), pack(q:take_many(5)))
  end)

  it("sees its transaction's own puts, and is undone with it", function()
    local q = queue_of { 1 }
    assert.same({ 1, 2 }, error_of(tram.atomic, function() q:put(2); error(q:take_many(9)) end))
    assert.same({ 1 }, q:drain())
  end)

  it("leaves every item if one cannot be rebuilt", function()
    local q = queue_of { 1 }
    put_bad_item(q)
    assert.matches("plugin", error_of(q.take_many, q, 2))
    tram.atomic(function() pcall(q.take_many, q, 2) end)
    assert.equal(2, #q)
  end)

  it("refuses a limit that is not a count", function()
    for _, most in ipairs { 0, -1, 1.5, "many" } do
      assert.matches("bad argument", error_of(tram.queue().take_many, tram.queue(), most))
    end
  end)

  it("and put_all lose and reorder nothing between lanes", function()
    local q, EACH = tram.queue(64), 20000
    local producers = support.spawn_each(2, function(id)
      for first = 1, EACH, 40 do q:put_all(numbers(id * EACH + first, id * EACH + first + 39)) end
    end)
    local consumers = support.spawn_each(2, function(id)
      local count, last = 0, {}
      for items in function() return q:take_many(id * 25) end do
        for i = 1, #items do
          local source = items[i] > 2 * EACH
          if items[i] <= (last[source] or 0) then return -1 end
          last[source], count = items[i], count + 1
        end
      end
      return count
    end)
    support.finish_each(producers)
    q:close()
    local counts = support.finish_each(consumers)
    assert.equal(2 * EACH, counts[1] + counts[2])
  end)
end)

describe("queue:discard", function()
  it("drops an item that cannot be rebuilt, and otherwise is as take", function()
    local q = tram.queue()
    put_bad_item(q)
    q:put "good"
    assert.is_true(q:discard())
    assert.equal("good", q:take(0))
    assert.same(pack(nil, "timeout"), pack(q:discard(0)))
    q:close()
    assert.same(pack(nil, "closed"), pack(q:discard()))
  end)
end)

describe("tram.sleep_until", function()
  it("returns nothing, once the time has come", function()
    local time = tram.now() + BRIEF
    assert.same(pack(), pack(tram.sleep_until(time)))
    assert.is_true(tram.now() >= time - 1e-6)
    assert.same(pack(), pack(tram.sleep_until(-math.huge)))
    assert.matches("NaN", error_of(tram.sleep_until, 0 / 0))
    assert.matches("number expected", error_of(tram.sleep_until))
  end)

  it("follows a deadline that moves either way", function()
    local deadline = tram.var(math.huge)
    local watchdog = support.sleeper(tram.atomic, function()
      local time = deadline:get()
      tram.sleep_until(time)
      return tram.now() - time
    end)
    support.until_asleep(1, deadline.set, deadline, tram.now() + 1e6)
    deadline:set(tram.now() + BRIEF)
    deadline:add(2 * BRIEF)
    assert.is_true(support.finish(watchdog) >= -1e-6)
  end)
end)
