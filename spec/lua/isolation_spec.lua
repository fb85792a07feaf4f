local tram = require "tram"
local support = require "spec.lua.support"
local interference = support.interference
local ipairs, random = ipairs, math.random

describe("isolation", function()
  local x, y, attempts

  before_each(function()
    x, y, attempts = tram.var(0), tram.var(0), 0
  end)

  local function counted(body)
    return tram.atomic(function()
      attempts = attempts + 1
      return body()
    end)
  end

  local function increment_both()
    tram.atomic(function()
      x:add(1)
      y:add(1)
    end)
  end

  it("hides writes until the commit", function()
    local q, seen = tram.queue(), tram.var()
    local look = interference(function() seen:set { x:get(), #q } end)
    tram.atomic(function()
      x:set(1)
      q:put("item")
      look()
    end)
    assert.same({ 0, 0 }, seen:get())
  end)

  it("loses no update, and counts the abort", function()
    local interfere = interference(function() x:add(10) end)
    local change = support.stats_of(function()
      counted(function()
        local old = x:get()
        interfere()
        x:set(old + 1)
      end)
    end)
    assert.same({ 11, support.runs_for(2), 1 }, { x:get(), attempts, change.aborts })
  end)

  it("never shows half a commit, even to a doomed attempt", function()
    local interfere, seen = interference(increment_both), {}
    tram.atomic(function()
      local first = x:get()
      interfere()
      seen[first .. "," .. y:get()] = true
    end)
    seen["0,0"], seen["1,1"] = nil, nil
    assert.same({}, seen)
    assert.equal(1, y:get())
  end)

  it("never shows an item in two queues, or in neither", function()
    local from, to, totals = support.queue_of { "item" }, tram.queue(), {}
    local interfere = interference(function()
      tram.atomic(function() to:put(from:take()) end)
    end)
    tram.atomic(function()
      local waiting = #from
      interfere()
      totals[waiting + #to] = true
    end)
    assert.same({ true }, totals)
  end)

  it("allows no write skew", function()
    local interfere = interference(function()
      tram.atomic(function() if x:get() == 0 then y:set(1) end end)
    end)
    tram.atomic(function()
      if y:get() == 0 then x:set(1) end
      interfere()
    end)
    assert.same({ 0, 1 }, { x:get(), y:get() })
  end)

  it("validates that a queue was empty", function()
    local q = tram.queue()
    local interfere = interference(function()
      tram.atomic(function() if x:get() == 0 then q:put("item") end end)
    end)
    tram.atomic(function()
      x:set(q:take(0) or "nothing")
      interfere()
    end)
    assert.equal("item", x:get())
  end)

  it("validates what a failed nested part read", function()
    local interfere = interference(function() x:set(1) end)
    tram.atomic(function()
      local _, seen = pcall(tram.atomic, function() error(x:get(), 0) end)
      interfere()
      y:set(seen)
    end)
    assert.equal(1, y:get())
  end)

  it("extends the snapshot over a commit to something not yet read", function()
    local interfere = interference(function() y:set(5) end)
    counted(function()
      local first = x:get()
      interfere()
      x:set(first + y:get())
    end)
    assert.same({ 5, support.runs_for(1) }, { x:get(), attempts })
  end)

  it("lets the two ends of a queue work without conflict", function()
    local q = support.queue_of { 1, 2, 3 }
    local interfere = interference(function() q:put(4) end)
    assert.equal(1, counted(function()
      local item = q:take()
      interfere()
      return item
    end))
    assert.equal(support.runs_for(1), attempts)
    assert.same({ 2, 3, 4 }, q:drain())
  end)

  it("keeps the invariant in every attempt, under stress", function()
    local accounts, in_transit, aborts = {}, tram.queue(), tram.stats().aborts
    for i = 1, 8 do accounts[i] = tram.var(100) end

    local function move()
      local from, to = accounts[random(#accounts)], accounts[random(#accounts)]
      from:add(-1)
      if in_transit:take(0) then to:add(2) else in_transit:put("coin") end
    end

    local function total()
      local sum = #in_transit
      for _, account in ipairs(accounts) do sum = sum + account:get() end
      return sum
    end

    local bad_audits = support.finish_each(support.spawn_each(support.CROWD, function()
      local bad, round = 0, 0
      repeat
        round = round + 1
        tram.atomic(move)
        tram.atomic(function() if total() ~= 800 then bad = bad + 1 end end)
      until round >= 1000 and tram.stats().aborts - aborts >= 20
      return bad
    end))
    for _, bad in ipairs(bad_audits) do assert.equal(0, bad) end
    assert.equal(800, total())
  end)
end)
