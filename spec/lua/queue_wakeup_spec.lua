-- Whom a queue wakes: one sleeper per item, and the next if that one does not use it.
local tram = require "tram"
local support = require "spec.lua.support"
local finish, sleeper = support.finish, support.sleeper
local error, pcall, require = error, pcall, require

describe("an item", function()
  for name, take in pairs {
    ["take"] = function(q) return q:take() end,
    ["take inside a transaction"] = function(q) return tram.atomic(q.take, q) end,
    ["select"] = function(q) return tram.select { tram.queue(), q } end,
  } do
    it("wakes one lane that is blocked in " .. name, function()
      local q, served = tram.queue(), tram.var(0)
      local lanes = support.until_asleep(4, support.spawn_each, 4, function()
        take(q)
        served:add(1)
      end)
      local change = support.stats_of(function()
        for i = 1, #lanes do
          q:put(i)
          support.spin_until(function() return served:get() == i end, "a taker")
        end
      end)
      support.finish_each(lanes)
      assert.same({ 4, 0 }, { change.wakeups, change.sleeps })
    end)
  end

  -- Each is woken for the item and then leaves it in the queue. `other` gets items in the same
  -- commit, and `never` stays empty.
  for name, waste in pairs {
    ["peeks"] = function(q) q:peek() end,
    ["fails"] = function(q) pcall(tram.atomic, function() error(q:take()) end) end,
    ["fails in a nested part"] = function(q)
      tram.atomic(pcall, tram.atomic, function() error(q:take()) end)
    end,
    ["blocks elsewhere"] = function(q, _, never)
      tram.atomic(function() return q:take(), never:take() end)
    end,
    ["needs a second"] = function(q) tram.atomic(function() return q:take(), q:take() end) end,
    ["times out"] = function(q, _, never)
      tram.atomic(function()
        q:peek()
        tram.within(support.BRIEF, function() return q:take(), never:take() end)
      end)
    end,
    ["selects another queue"] = function(q, other) tram.select { other, q } end,
    ["chooses another branch"] = function(q, other)
      tram.or_else(function() other:take() end, function() q:take() end)
    end,
  } do
    it("reaches a taker when the lane woken first " .. name, function()
      local q, other, never = tram.queue(), tram.queue(), tram.queue()
      local first = sleeper(waste, q, other, never)
      local taker = sleeper(q.take, q)
      local last = sleeper(waste, q, other, never)
      tram.atomic(function()
        q:put("item")
        other:put(1)
        other:put(2)
      end)
      assert.equal("item", finish(taker))
      q:close()
      never:close()
      support.finish_each { first, last }
    end)
  end

  it("reaches a taker when the lane woken first cannot receive it", function()
    local q = tram.queue()
    local module = { run = function() end }
    local function receive(has_module)
      if has_module then require("package").loaded["spec.unfindable"] = module end
      return (pcall(q.take, q))
    end
    local first, taker, last = sleeper(receive), sleeper(receive, true), sleeper(receive)
    package.loaded["spec.unfindable"] = module
    finally(function() package.loaded["spec.unfindable"] = nil end)
    q:put(module)
    assert.is_true(finish(taker))
    q:close()
    support.finish_each { first, last }
  end)
end)
