local tram = require "tram"
local support = require "spec.lua.support"

local error, finish = error, support.finish

local function objects()
  tram.collect()
  return tram.stats().objects
end

-- Each makes an object that leads back to itself, and returns it.
local CYCLES = {
  ["a var that holds itself"] = function()
    local var = tram.var()
    var:set(var)
    return var
  end,
  ["a closure that holds its var"] = function()
    local var = tram.var()
    var:set(function() return var end)
    return var
  end,
  ["a queue that holds itself, past a segment that was taken"] = function()
    local queue = tram.queue()
    for _ = 1, 20 do queue:put { queue } end
    for _ = 1, 10 do queue:take() end
    return queue
  end,
  ["a promise of itself"] = function()
    local promise = tram.promise()
    promise:resolve(1, promise)
    return promise
  end,
  ["a cyclic initial value"] = function()
    local plain = { child = {} }
    plain.child.parent = plain
    return tram.table(plain)
  end,
  ["a table that is its own key"] = function()
    local t = tram.table()
    t[t] = true
    return t
  end,
  ["a table that was once asked for itself"] = function()
    local t = tram.table()
    tram.atomic(function() return t[t] end)
    return t
  end,
  ["a ring of several kinds, with others hanging from it"] = function()
    local var, queue, t = tram.var(), tram.queue(), tram.table { lock = tram.lock() }
    var:set(queue)
    queue:put(t)
    t.var = var
    return var
  end,
}

describe("tram.collect", function()
  for name, make in pairs(CYCLES) do
    it("frees " .. name .. ", once it is dropped", function()
      local before, holder = objects(), { tram.var(make()) }
      local held = objects()
      assert.is_true(held >= before + 2)
      holder[1] = holder[1]:get()
      assert.equal(held - 1, objects())
      holder[1] = nil
      assert.equal(before, objects())
    end)
  end

  it("frees a ring and a chain of any length", function()
    local LENGTH = os.getenv "FULL_SIZE" and 1000000 or 20000
    for _, is_ring in ipairs { true, false } do
      local before = objects();
      (function()
        local first = tram.var()
        local last = first
        for i = 2, LENGTH do last = i % 2 == 0 and tram.var(last) or tram.table { last } end
        if is_ring then first:set(last) end
        assert.equal(before + LENGTH, objects())
      end)()
      assert.equal(before, objects())
    end
  end)

  it("is an error in a transaction", function()
    assert.matches("inside a transaction", support.error_of(tram.atomic, tram.collect))
  end)

  it("frees a lane whose result is itself", function()
    finish(tram.spawn(tram.now)) -- the state may keep its searchers in an object from now on
    local before = objects()
    coroutine.wrap(function() -- Lua 5.5 would leave the handle in a dead slot of this stack
      local own = tram.promise()
      local lane = tram.spawn(own.join, own)
      own:resolve(lane)
      finish(lane)
    end)()
    support.spin_until(function() return objects() <= before end, "its thread to let go")
  end)

  it("spares a cycle that only a sleeping lane holds", function()
    local go_ahead = tram.var()
    local lane = support.sleeper(function(t)
      support.when_set(go_ahead)
      return t.child.parent == t
    end, CYCLES["a cyclic initial value"]())
    tram.collect()
    go_ahead:set(true)
    assert.is_true(finish(lane))
  end)

  it("spares rings that lanes are walking, cutting and passing on", function()
    local mailbox = tram.queue()
    local function new_ring()
      local a, b, c = {}, {}, {}
      a.next, b.next, c.next = b, c, a
      return tram.table(a)
    end
    local lanes = support.spawn_each(3, function()
      local node = new_ring()
      for i = 1, 1500 do
        node = node.next
        if node.next.next.next ~= node then error "a ring was broken" end
        mailbox:put(i % 3 == 0 and new_ring() or node)
        node = mailbox:take()
        tram.atomic(function() node.next = { next = node.next.next } end)
        node = tram.atomic(function() return node.next end)
      end
    end)
    local collections = 0
    for _, lane in ipairs(lanes) do
      while lane:join(0.001) == nil do
        tram.collect()
        collections = collections + 1
      end
      finish(lane)
    end
    assert.is_true(collections > 0)
  end)
end)

describe("with no call from the user,", function()
  for _, name in ipairs { "a closure that holds its var", "a cyclic initial value" } do
    it(name .. " is freed", function()
      local before, make, COUNT = objects(), CYCLES[name], 20000
      -- Lua 5.3 lets far more handles gather before it finalizes them.
      local batches = _VERSION == "Lua 5.3" and 20 or 1
      local left, made = finish(tram.spawn(function()
        for batch = 1, batches do
          for _ = 1, COUNT do make() end
          local alive = tram.stats().objects - before
          if alive < batch * COUNT * 0.75 or batch == batches then return alive, batch * COUNT end
        end
      end))
      assert(left < made * 0.75, left .. " objects are left")
    end)
  end
end)
