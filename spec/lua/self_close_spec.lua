-- From Lua 5.5 on, a coroutine can close itself, which jumps over every pcall.
local tram = require "tram"
local support = require "spec.lua.support"
local close = rawget(coroutine, "close")

describe("a coroutine that closes itself", function()
  if _VERSION < "Lua 5.5" then return pending "needs Lua 5.5" end
  local v, lock

  before_each(function() v, lock = tram.var(0), tram.lock() end)

  local function write_and_close()
    v:set(1)
    close()
  end

  for name, f in pairs {
    ["in a body"] = function() tram.atomic(write_and_close) end,
    ["in a nested body"] = function() tram.atomic(tram.within, 1, write_and_close) end,
    ["in a branch"] = function() tram.or_else(tram.retry, write_and_close) end,
    ["under a lock"] = function() tram.atomic(lock.with, lock, write_and_close) end,
    ["in a predicate"] = function() tram.wait_pred(close) end,
    ["with a call deferred"] = function()
      tram.atomic(function() tram.atomic_defer(error, v); write_and_close() end)
    end,
  } do
    it(name .. " leaves nothing behind", function()
      coroutine.wrap(f)()
      assert.equal(0, v:get())
      assert.equal(1, v:add(1))
      assert.same({ 1, true }, { support.finish(tram.spawn(v.get, v)), support.is_free(lock) })
    end)

    it(name .. " undoes only its own part of a transaction", function()
      local other = tram.var()
      tram.atomic(function()
        other:set "kept"
        coroutine.wrap(f)()
        other:set(other:get())
      end)
      assert.same({ 0, "kept" }, { v:get(), support.finish(tram.spawn(other.get, other)) })
    end)
  end

  it("in an irrevocable body lets others commit", function()
    coroutine.wrap(tram.atomic)(function() tram.irrevocable(); close() end)
    assert.equal(1, support.finish(tram.spawn(v.add, v, 1)))
  end)

  it("in a deferred call gives up its objects", function()
    coroutine.wrap(tram.atomic_defer)(close, v)
    assert.is_true(support.is_unlocked(v))
    coroutine.wrap(string.gsub)("x", ".", function() tram.atomic_defer(close, v) end)
    assert.is_true(support.is_unlocked(v))
  end)

  it("in a task ends that as cancelled", function()
    tram.run(function()
      assert.same({ false, tram.cancelled }, { tram.go(tram.atomic, write_and_close):join() })
    end)
    assert.equal(0, v:get())
  end)
end)
