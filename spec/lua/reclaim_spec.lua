-- Shared objects are freed once nothing can reach them, and no sooner.
local tram = require "tram"
local support = require "spec.lua.support"

-- Frees come in batches, so a fraction of the objects may still be waiting.
local MANY = 3000
local SLACK = MANY / 4

local function collect()
  collectgarbage()
  collectgarbage()
end

-- How many more objects there are after `action` has run MANY times.
local function growth(action)
  collect()
  return support.stats_of(function()
    for _ = 1, MANY do action() end
    collect()
  end).objects
end

describe("an object", function()
  it("is counted while it is held", function()
    local held = {}
    assert.is_true(growth(function() held[#held + 1] = tram.var() end) > MANY - SLACK)
    assert.is_true(tram.stats().objects >= #held)
  end)

  local v, q, closed, full = tram.var(), tram.queue(), tram.queue(), support.queue_of({ 1 }, 1)
  closed:close()

  for name, action in pairs {
    ["its handle is collected"] = function() tram.queue() end,
    ["the var that held it is overwritten"] = function() v:set { tram.var() } end,
    ["it has been taken from a queue"] = function() return q:put(tram.var()), q:take() end,
    ["it has been drained from a queue"] = function() return q:put(tram.var()), q:drain() end,
    ["the queue that held it is freed"] = function() tram.queue():put(tram.var()) end,
    ["its put is refused"] = function() return closed:put(tram.var()), full:put(tram.var(), 0) end,
    ["the value around it cannot be shared"] = function()
      pcall(v.set, v, { tram.var(), coroutine.create(print) })
    end,
    ["the transaction that stored it fails"] = function()
      pcall(tram.atomic, function() error { v:set(tram.var()), q:put(tram.var()) } end)
    end,
    ["the branch that stored it blocks"] = function()
      tram.or_else(function() tram.retry(q:put(tram.var())) end, function() end)
    end,
    ["the transaction that stored it overwrites it"] = function()
      tram.atomic(function() return v:set(tram.var()), tram.atomic(v.set, v, nil) end)
    end,
  } do
    it("is freed when " .. name, function()
      assert.is_true(growth(action) < SLACK)
    end)
  end

  it("is freed while other lanes sleep, or compute without Tram", function()
    local go, started, stop = tram.var(), support.flag(), support.flag()
    local lanes = { support.sleeper(support.when_set, go) }
    lanes[2] = tram.spawn(function()
      go:get()
      support.raise(started)
      support.await(stop)
    end)
    support.await(started)
    local grown = growth(tram.var)
    go:set(true)
    support.raise(stop)
    support.finish_each(lanes)
    assert.is_true(grown < SLACK)
  end)

  it("is freed when the lane that held it has ended and is forgotten", function()
    local function make_many()
      local objects = {}
      for i = 1, MANY do objects[i] = tram.var() end
      return objects
    end
    collect()
    local before = tram.stats().objects
    assert.equal(MANY, #support.finish(tram.spawn(make_many)))
    support.spin_until(function()
      for _ = 1, 100 do tram.var() end
      collect()
      return tram.stats().objects < before + SLACK
    end, "the objects to be freed")
  end)

  it("is freed at the end of a chain of any length", function()
    local chain
    for _ = 1, 10 * MANY do chain = tram.var(chain) end
    local before = tram.stats().objects
    assert.equal("var", tram.type(chain:get()))
    chain:set(nil)
    growth(tram.var)
    assert.is_true(tram.stats().objects < before - 10 * MANY + SLACK)
  end)

  it("lives on in another object when its handles are gone", function()
    local holder = tram.var { support.queue_of { tram.var("deep") } }
    growth(tram.var)
    assert.equal("deep", holder:get()[1]:take():get())
  end)

  it("lives on for a sleeper that reached it through a var since cleared", function()
    local holder = tram.var(tram.var(("long"):rep(100)))
    local sleeper = support.sleeper(tram.atomic, function()
      local inner = holder:get()
      if not inner then return "cleared" end
      inner:get()
      tram.retry()
    end)
    holder:set(nil)
    growth(tram.var)
    assert.equal("cleared", support.finish(sleeper))
  end)

  it("tells Lua's collector what it weighs", function()
    local megabyte, most = ("x"):rep(2 ^ 20), 0
    collect()
    local before = tram.stats().objects
    for _ = 1, 100 do
      tram.var(megabyte)
      most = math.max(most, tram.stats().objects - before)
    end
    assert.is_true(most < 50)
  end)
end)
