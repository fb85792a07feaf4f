local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

describe("a coroutine", function()
  it("is part of the transaction that resumes it", function()
    local v = tram.var(0)
    local step = coroutine.wrap(function()
      while true do coroutine.yield(v:add(1)) end
    end)
    assert.equal(1, step())
    assert.equal(12, error_of(tram.atomic, function()
      v:add(10)
      error(step(), 0)
    end))
    assert.equal(2, step())
  end)

  it("can run transactions between its yields", function()
    local v = tram.var(0)
    local step = coroutine.wrap(function()
      while true do coroutine.yield(tram.atomic(function() return v:add(1) end)) end
    end)
    assert.same({ 1, 2, 3 }, { step(), tram.atomic(step), step() })
  end)

  it("blocks without its resumer seeing a yield", function()
    local q = tram.queue()
    local wrap, yield = coroutine.wrap, coroutine.yield
    local lane = support.sleeper(function()
      return wrap(function() yield("got", q:take()) end)()
    end)
    q:put("item")
    assert.same(pack("got", "item"), pack(support.finish(lane)))
  end)

  for name, enclose in pairs {
    atomic = tram.atomic,
    or_else = function(body) tram.or_else(tram.retry, body) end,
    within = function(body) tram.within(1, body) end,
    update = function(body) tram.var():update(body) end,
  } do
    it("cannot yield out of " .. name .. ", which is undone", function()
      local v = tram.var(0)
      local thread = coroutine.create(function()
        enclose(function()
          v:add(1)
          coroutine.yield()
        end)
      end)
      local ok, problem = coroutine.resume(thread)
      assert.is_false(ok)
      assert.matches("yield", problem)
      assert.equal(0, v:get())
      assert.matches("transaction", error_of(tram.retry))
    end)
  end

  it("that yields out of a nested atomic undoes only that", function()
    local v = tram.var(0)
    assert.is_false(tram.atomic(function()
      v:add(1)
      return (coroutine.resume(coroutine.create(function()
        tram.atomic(function() coroutine.yield(v:add(10)) end)
      end)))
    end))
    assert.equal(1, v:get())
  end)

  it("may load the module and then be collected", function()
    local status, stdout = support.run_script [[
      local tram = coroutine.wrap(function() return require "tram" end)()
      collectgarbage()
      collectgarbage()
      local v = tram.var(0)
      tram.spawn(function() v:add(1) end):join()
      io.write(tram.atomic(function() return v:add(1) end))
    ]]
    assert.same({ 0, "2" }, { status, stdout })
  end)
end)
