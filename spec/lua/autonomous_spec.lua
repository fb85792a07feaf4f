-- Code that runs during a body and is no part of it.
local tram = require "tram"
local support = require "spec.lua.support"

describe("a module that is loaded to rebuild a value", function()
  it("keeps what it did, and may spawn, though the attempt is undone", function()
    local status, stdout, stderr = support.run_script [[
      local tram = require "tram"
      local function preload()
        package.preload.pool = function()
          local pool = { tokens = tram.queue(), use = function() end }
          pool.tokens:put(select(2, tram.spawn(function() return "token" end):join()))
          return pool
        end
      end
      preload()
      local queue = tram.queue()
      queue:put((require "pool"))
      print(tram.spawn({ init = preload }, function()
        tram.within(0, function() queue:take() tram.retry() end)
        return #queue, queue:take().tokens:take(0)
      end):join())
    ]]
    assert.same({ 0, "true\t1\ttoken\n", "" }, { status, stdout, stderr })
  end)
end)

describe("a finalizer that writes during a body", function()
  it("does not cost a starving transaction its priority", function()
    local hot, other, out, stop = tram.var(0), tram.var(0), tram.var(), tram.var(false)
    local writer = tram.spawn(function()
      while not stop:get() do hot:add(1) end
    end)
    local finalized = 0
    repeat
      local attempts = 0
      tram.atomic(function()
        attempts = attempts + 1
        local seen = hot:get()
        support.on_collect(function() finalized = other:add(1) end)
        collectgarbage()
        out:set(seen)
      end)
      assert.is_true(attempts <= support.runs_for(13))
    until attempts == support.runs_for(13)
    stop:set(true)
    support.finish(writer)
    assert.equal(finalized, other:get())
  end)
end)

describe("a timeout that a rerun shortens", function()
  it("ends at the earlier time", function()
    local seconds = tram.var(3600)
    local sleeper = support.sleeper(tram.atomic, function()
      tram.sleep(seconds:get())
      return "up"
    end)
    seconds:set(support.BRIEF)
    assert.equal("up", support.finish(sleeper))
  end)
end)
