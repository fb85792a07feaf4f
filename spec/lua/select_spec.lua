local tram = require "tram"
local support = require "spec.lua.support"
local pack, queue_of = support.pack, support.queue_of

describe("tram.select", function()
  it("takes one item, from the first queue that has any", function()
    local queues = { tram.queue(), queue_of { false, "b" }, queue_of { "c" } }
    assert.same(pack(2, false), pack(tram.select(queues)))
    assert.same(pack(2, "b"), pack(tram.select(queues)))
    assert.same(pack(3, "c"), pack(tram.select(queues)))
    assert.same(pack(nil, "timeout"), pack(tram.select(queues, 0)))
  end)

  it("wakes for any of many queues", function()
    local queues = {}
    for i = 1, 300 do queues[i] = tram.queue() end
    for _, i in ipairs { 1, 150, 300 } do
      local lane = support.sleeper(tram.select, queues)
      queues[i]:put("item")
      assert.same(pack(i, "item"), pack(support.finish(lane)))
    end
  end)

  it("accepts the same queue twice", function()
    local q = tram.queue()
    local lane = support.sleeper(tram.select, { q, q })
    q:put("item")
    assert.same(pack(1, "item"), pack(support.finish(lane)))
  end)

  it("says closed only once all are closed and empty", function()
    local queues = { tram.queue(), queue_of { "left over" }, tram.queue() }
    queues[1]:close()
    queues[2]:close()
    assert.same(pack(2, "left over"), pack(tram.select(queues)))
    assert.same(pack(nil, "timeout"), pack(tram.select(queues, 0)))
    local lane = support.sleeper(tram.select, queues)
    queues[3]:close()
    assert.same(pack(nil, "closed"), pack(support.finish(lane)))
    assert.same(pack(nil, "closed"), pack(tram.select(queues, 0)))
  end)

  it("says closed for no queues at all", function()
    assert.same(pack(nil, "closed"), pack(tram.select {}))
  end)

  it("is part of the enclosing transaction", function()
    local queues = { queue_of { "a" }, queue_of { "b" } }
    local function select_times(count)
      local taken = ""
      for _ = 1, count do taken = taken .. select(2, tram.select(queues)) end
      return taken
    end
    assert.same(pack(nil, "timeout"), pack(tram.within(0, select_times, 3)))
    assert.equal("ab", tram.atomic(select_times, 2))
  end)

  it("takes nothing if any entry is not a queue", function()
    local q = queue_of { "item" }
    for _, wrong in ipairs { 1, "queue", {}, tram.var(), io.stdout } do
      assert.matches("queue", support.error_of(tram.select, { q, wrong }))
    end
    assert.equal(1, #q)
  end)
end)
