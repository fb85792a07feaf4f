-- No limit on a transaction's size or on lanes. At these sizes a quadratic algorithm would hang.
local tram = require "tram"
local support = require "spec.lua.support"

describe("one transaction", function()
  it("makes a million reads and writes", function()
    local vars = {}
    for i = 1, 100000 do vars[i] = tram.var(i) end
    tram.atomic(function()
      for _ = 1, 5 do
        for _, var in ipairs(vars) do var:set(var:get() + 1) end
      end
    end)
    local wrong = 0
    for i, var in ipairs(vars) do
      if var:get() ~= i + 5 then wrong = wrong + 1 end
    end
    assert.equal(0, wrong)
  end)

  it("fills and drains a long queue", function()
    local q = tram.queue()
    tram.atomic(function()
      for i = 1, 200000 do q:put(i) end
    end)
    local items = q:drain()
    assert.same({ 200000, 1, 200000, 0 }, { #items, items[1], items[#items], #q })
  end)

  it("makes many calls that have timeouts", function()
    local q, total = tram.queue(), 0
    tram.atomic(function()
      total = 0
      for _ = 1, 100000 do
        q:put(1, 3600)
        total = total + select(2, tram.within(3600, q.take, q, 3600))
      end
    end)
    assert.equal(100000, total)
  end)
end)

describe("over a thousand lanes", function()
  it("sleep at once, and each gets its item", function()
    if support.IS_32_BIT then return pending "their stacks need 64 bits" end
    local LANES, q = 1100, tram.queue()
    local lanes = support.until_asleep(LANES, support.spawn_each, LANES, function()
      return q:take()
    end)
    local items = {}
    for i = 1, LANES do
      items[i] = i
      q:put(i)
    end
    local results = support.finish_each(lanes)
    table.sort(results)
    assert.same(items, results)
  end)
end)
