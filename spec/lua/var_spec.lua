local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

describe("a var", function()
  it("starts as nil without a value", function()
    assert.same(pack(nil), pack(tram.var():get()))
  end)

  it("goes from any kind of value to any other", function()
    local values = pack(nil, false, true, 0, -1.5, "", "short", ("long"):rep(100), { 1, { 2 } })
    for i = 1, values.n do
      for j = 1, values.n do
        local v = tram.var(values[i])
        assert.same(values[i], v:get())
        v:set(values[j])
        assert.same(values[j], v:get())
      end
    end
  end)

  it("holds a copy of a table", function()
    local original = { count = 1 }
    local v = tram.var(original)
    original.count = 2
    v:get().count = 3
    assert.same({ count = 1 }, v:get())
  end)

  it("adds as Lua does, and returns the sum", function()
    local numbers = { 0, 1, -7, 0.5, 2 ^ 53, math.huge, math.maxinteger, math.mininteger }
    for _, a in ipairs(numbers) do
      for _, b in ipairs(numbers) do
        local v = tram.var(a)
        assert.equal(tostring(a + b), tostring(v:add(b)))
        assert.equal(a + b, v:get())
      end
    end
  end)

  it("refuses to add to anything but a number", function()
    local values = pack(nil, true, "text", {})
    for i = 1, values.n do
      local v = tram.var(values[i])
      assert.matches("number", error_of(v.add, v, 1))
      assert.same(values[i], v:get())
    end
  end)

  it("updates through a function, with arguments, and returns the new value", function()
    local v = tram.var("a")
    assert.equal("abc", v:update(function(old, b, _, c) return old .. b .. c end, "b", nil, "c"))
    assert.equal("abc", v:get())
    assert.same(pack(nil), pack(v:update(function() end)))
    assert.is_nil(v:get())
  end)

  it("runs the update function as part of one transaction", function()
    local v, other = tram.var(1), tram.var(0)
    local interfere = support.interference(function() v:add(10) end)
    assert.equal(22, v:update(function(old)
      other:add(1)
      interfere()
      return old * 2
    end))
    assert.equal(1, other:get())
  end)

  it("undoes an update that fails, or whose result cannot be shared", function()
    local v, other = tram.var(1), tram.var(0)
    for _, ending in ipairs { error, coroutine.create } do
      error_of(v.update, v, function()
        other:add(1)
        return ending(function() end)
      end)
    end
    assert.same({ 1, 0 }, { v:get(), other:get() })
  end)

  it("lets an update block", function()
    local v = tram.var(0)
    local lane = support.sleeper(function()
      return v:update(function(old) return old > 0 and old - 1 or tram.retry() end)
    end)
    v:set(5)
    assert.equal(4, support.finish(lane))
  end)

  it("loses no add or update among lanes", function()
    local v, aborts = tram.var(0), tram.stats().aborts
    local rounds = support.finish_each(support.spawn_each(support.CROWD, function()
      local round = 0
      repeat
        round = round + 1
        v:add(1)
        v:update(function(old) return old + 1 end)
      until round >= 1000 and tram.stats().aborts > aborts
      return round
    end))
    local total = 0
    for _, count in ipairs(rounds) do total = total + 2 * count end
    assert.equal(total, v:get())
  end)
end)

describe("a handle", function()
  local lane = tram.spawn(function() end)
  support.finish(lane)

  it("has its kind named by tram.type", function()
    assert.equal("var", tram.type(tram.var()))
    assert.equal("queue", tram.type(tram.queue()))
    assert.equal("lane", tram.type(lane))
  end)

  it("is the only thing that tram.type names", function()
    local others = pack(nil, 1, "var", {}, print, io.stdout, coroutine.create(function() end))
    for i = 1, others.n do assert.same(pack(nil), pack(tram.type(others[i]))) end
  end)

  it("equals the other handles of its object, and no more", function()
    for _, object in ipairs { tram.var(1), tram.queue(), lane } do
      assert.is_true(object == tram.var(object):get())
      assert.is_true(object == support.finish(tram.spawn(function() return object end)))
      assert.is_false(object == tram.var(1))
      assert.is_false(object == io.stdout)
    end
  end)
end)
