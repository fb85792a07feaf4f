-- A body that catches the signal for a conflict or a block cannot make its attempt commit.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of
local coroutine, error, pcall, tostring, xpcall = coroutine, error, pcall, tostring, xpcall

-- Each calls `f`, and mistreats what it raises.
local catchers = {
  ["pcall swallows it"] = function(f) pcall(f) end,
  ["xpcall rewrites it"] = function(f) xpcall(f, tostring) end,
  ["an xpcall handler fails"] = function(f) xpcall(f, error) end,
  ["it is replaced by another error"] = function(f)
    if not pcall(f) then error("replacement") end
  end,
  ["it is raised again as a string"] = function(f)
    local ok, signal = pcall(f)
    if not ok then error("wrapped: " .. tostring(signal)) end
  end,
  ["pcall surrounds a nested atomic"] = function(f) pcall(tram.atomic, f) end,
  ["pcall is inside a nested atomic"] = function(f) tram.atomic(pcall, f) end,
  ["coroutine.resume swallows it"] = function(f) coroutine.resume(coroutine.create(f)) end,
  ["coroutine.wrap passes it on"] = function(f) coroutine.wrap(f)() end,
  ["the body then tries a choice"] = function(f)
    pcall(f)
    pcall(tram.or_else, tram.retry, function() end)
  end,
  ["the body then tries a timeout"] = function(f)
    pcall(f)
    pcall(tram.within, 0, tram.retry)
  end,
}

for name, catch in pairs(catchers) do
  describe("when " .. name .. ",", function()
    it("a conflict still reruns the body", function()
      local x, y, log = tram.var(0), tram.var(0), tram.queue()
      local interfere = support.interference(function()
        tram.atomic(function() return x:add(1), y:add(1) end)
      end)
      assert.equal("1,1", tram.atomic(function()
        local seen = tostring(x:get())
        log:put(seen)
        interfere()
        catch(function() seen = seen .. "," .. y:get() end)
        return seen
      end))
      assert.same({ "1" }, log:drain())
    end)

    it("a block still sleeps, with no effect", function()
      local q, effect = tram.queue(), tram.var(0)
      local lane = support.sleeper(tram.atomic, function()
        local item
        effect:add(1)
        catch(function() item = q:take() end)
        pcall(effect.add, effect, 10)
        return item
      end)
      assert.equal(0, effect:get())
      q:put("item")
      assert.equal("item", support.finish(lane))
      assert.equal(11, effect:get())
    end)

    it("a block still moves a choice on, and still times out", function()
      local effect = tram.var(0)
      local function branch()
        effect:add(1)
        catch(tram.retry)
        return "blocked"
      end
      assert.equal("next", tram.or_else(branch, function() return "next" end))
      assert.same(pack(nil, "timeout"), pack(tram.within(0, branch)))
      assert.equal(0, effect:get())
    end)
  end)
end

describe("a swallowed signal", function()
  it("lets a doomed attempt read nothing inconsistent", function()
    local x, y, torn = tram.var(0), tram.var(0), false
    local interfere = support.interference(function()
      tram.atomic(function() return x:add(1), y:add(1) end)
    end)
    tram.atomic(function()
      local first = x:get()
      interfere()
      for _ = 1, 3 do
        local ok, second = pcall(y.get, y)
        torn = torn or ok and second ~= first
      end
    end)
    assert.is_false(torn)
  end)

  it("is an ordinary error if it is raised in a later transaction", function()
    local v, signal, runs = tram.var(0), nil, 0
    tram.or_else(function() signal = error_of(tram.retry) end, function() end)
    assert.equal(signal, error_of(tram.atomic, function()
      runs = runs + 1
      v:add(1)
      error(signal, 0)
    end))
    assert.same({ support.runs_for(1), 0 }, { runs, v:get() })
  end)
end)

describe("an ordinary error that a body catches", function()
  it("undoes nothing, and the transaction commits", function()
    local v = tram.var(0)
    tram.atomic(function()
      pcall(function()
        v:add(1)
        error("caught")
      end)
      pcall(v.add, v, "not a number")
      v:add(1)
    end)
    assert.equal(2, v:get())
  end)
end)
