local tram = require "tram"
local support = require "spec.lua.support"
local pack, queue_of, finish = support.pack, support.queue_of, support.finish

local TIMEOUT, CLOSED = pack(nil, "timeout"), pack(nil, "closed")

describe("a queue", function()
  it("is first in, first out", function()
    local q, items = tram.queue(), { 1, "two", false, 4.5, { 5 }, ("six"):rep(100) }
    for i, item in ipairs(items) do
      assert.same(pack(true), pack(q:put(item)))
      assert.equal(i, #q)
    end
    for i, item in ipairs(items) do
      assert.same(pack(item), pack(q:peek()))
      assert.same(pack(item), pack(q:take()))
      assert.equal(#items - i, #q)
    end
  end)

  it("refuses nil", function()
    local q = tram.queue()
    assert.matches("nil", support.error_of(q.put, q, nil))
    assert.has_error(function() q:put() end)
    assert.equal(0, #q)
  end)

  it("holds exactly its capacity, however often it is filled", function()
    for _, capacity in ipairs { 1, 2, 3, 31, 32, 33, 100 } do
      local q, put, taken = tram.queue(capacity), 0, 0
      for round = 1, 50 do
        while q:put(put, 0) do put = put + 1 end
        assert.same({ capacity, capacity }, { put - taken, #q })
        for _ = 0, round % capacity do
          if q:take(0) ~= taken then error("out of order") end
          taken = taken + 1
        end
      end
    end
  end)

  it("takes a huge capacity without using it", function()
    assert.same({ 1, 2 }, queue_of({ 1, 2 }, 2 ^ 52):drain())
  end)

  it("refuses a capacity that is not a positive whole number", function()
    for _, capacity in ipairs { 0, -1, 1.5, 0 / 0, "many", {}, true } do
      assert.is_string(support.error_of(tram.queue, capacity))
    end
  end)

  it("lets one transaction reuse the room that it makes", function()
    local q = queue_of({ 0 }, 1)
    tram.atomic(function()
      for _ = 1, 100 do q:put(q:take() + 1) end
    end)
    assert.same({ 100 }, q:drain())
  end)

  describe("once closed", function()
    it("refuses puts, and gives up what it holds", function()
      local q = queue_of({ "a", "b" }, 2)
      q:close()
      q:close()
      assert.same(CLOSED, pack(q:put("c")))
      assert.same({ 2, "a", "a" }, { #q, q:peek(), q:take() })
      assert.same(CLOSED, pack(q:put("c", 0)))
      assert.equal("b", q:take())
      assert.same(CLOSED, pack(q:take()))
      assert.same(CLOSED, pack(q:take(0)))
      assert.same(CLOSED, pack(q:peek()))
    end)

    it("ends every wait", function()
      local empty, full = tram.queue(), queue_of({ 1 }, 1)
      local lanes = {}
      for _, wait in ipairs {
        function() return empty:take() end,
        function() return empty:take(3600) end,
        function() return empty:peek() end,
        function() return full:put(2) end,
        function() return tram.atomic(function() return full:put(3) end) end,
      } do
        lanes[#lanes + 1] = support.sleeper(wait)
      end
      empty:close()
      full:close()
      for _, lane in ipairs(lanes) do assert.same(CLOSED, pack(finish(lane))) end
      assert.same({ 1 }, full:drain())
    end)
  end)

  describe("drain", function()
    it("takes everything, never blocks, and leaves the queue open", function()
      local q = queue_of { 1, false, "three" }
      assert.same({ 1, false, "three" }, q:drain())
      assert.same({}, q:drain())
      assert.same(TIMEOUT, pack(q:take(0)))
    end)

    it("wakes as many putters as it makes room for", function()
      local q = queue_of({ 0, 0, 0 }, 3)
      local lanes = support.until_asleep(3, support.spawn_each, 3, function(i) return q:put(i) end)
      assert.same({ 0, 0, 0 }, q:drain())
      assert.same({ true, true, true }, support.finish_each(lanes))
    end)

    it("is undone with its transaction", function()
      local q = queue_of { 1, 2 }
      assert.same({ 1, 2, 3 }, support.error_of(tram.atomic, function()
        q:put(3)
        error(q:drain())
      end))
      assert.same({ 1, 2 }, q:drain())
    end)
  end)

  describe("each", function()
    it("waits for items, false included, and ends on close", function()
      local q = tram.queue(1)
      local lane = support.sleeper(function()
        local items = {}
        for item in q:each() do items[#items + 1] = item end
        return items
      end)
      for _, item in ipairs { 1, false, 3 } do q:put(item) end
      q:close()
      assert.same({ 1, false, 3 }, finish(lane))
    end)

    it("takes no more than the loop uses", function()
      local q = queue_of { 1, 2, 3 }
      for item in q:each() do
        if item == 2 then break end
      end
      assert.same({ 3 }, q:drain())
    end)

    it("is part of the enclosing transaction", function()
      local q = queue_of { 1, 2 }
      local function sum()
        local total = 0
        for item in q:each() do total = total + item end
        return total
      end
      assert.same(TIMEOUT, pack(tram.within(0, sum)))
      q:close()
      assert.equal(3, tram.atomic(sum))
    end)
  end)

  it("shows no partial state while consuming two and producing one", function()
    local input, output = tram.queue(2), queue_of({ "in the way" }, 1)
    local lane = support.sleeper(tram.atomic, function()
      output:put { input:take(), input:take() }
    end)
    for count, item in ipairs { "a", "b" } do
      support.until_asleep(1, input.put, input, item)
      assert.same({ count, "a", 1 }, { #input, input:peek(), #output })
    end
    assert.equal("in the way", output:take())
    finish(lane)
    assert.same({ {}, { { "a", "b" } } }, { input:drain(), output:drain() })
  end)

  it("delivers each item once and in order through a pipeline under stress", function()
    local ITEMS, LANES, wakeups = 500, 3, tram.stats().wakeups
    repeat
      local input, output = tram.queue(2), tram.queue(1)
      local producers = support.spawn_each(LANES, function(producer)
        for i = 1, ITEMS do input:put { producer = producer, number = i } end
      end)
      local movers = support.spawn_each(LANES, function()
        local function move_a_pair()
          local first, second = input:take(), input:take()
          return first and output:put { first, second }
        end
        repeat until not tram.atomic(move_a_pair)
      end)
      local last, misplaced = { 0, 0, 0 }, 0
      for _ = 1, LANES * ITEMS / 2 do
        for _, item in ipairs(assert(output:take(support.PATIENCE))) do
          if item.number ~= last[item.producer] + 1 then misplaced = misplaced + 1 end
          last[item.producer] = item.number
        end
      end
      input:close()
      support.finish_each(producers)
      support.finish_each(movers)
      assert.same({ 0, { ITEMS, ITEMS, ITEMS }, 0 }, { misplaced, last, #output })
    until tram.stats().wakeups - wakeups >= 200
  end)
end)
