local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish

local function constant(value)
  return function() return value end
end

describe("tram.or_else", function()
  it("gives all the results of the first branch that does not block, and runs no more", function()
    local function branch() return nil, false, nil end
    assert.same(pack(nil, false, nil), pack(tram.or_else(branch, error)))
    assert.same(pack(nil, false, nil), pack(tram.or_else(tram.retry, tram.retry, branch, error)))
    assert.same(pack(), pack(tram.or_else(function() end, error)))
  end)

  it("drops a blocked branch's writes, and keeps those around it", function()
    local log = tram.queue()
    tram.atomic(function()
      log:put("before")
      tram.or_else(function()
        log:take()
        log:put("blocked")
        tram.retry()
      end, function() log:put("after " .. log:peek()) end)
      log:put("last")
    end)
    assert.same({ "before", "after before", "last" }, log:drain())
  end)

  it("raises a branch's error, with no effect, instead of trying the next", function()
    local v, problem = tram.var(0), {}
    local function fail()
      v:add(1)
      error(problem)
    end
    assert.equal(problem, error_of(tram.or_else, fail, constant "next"))
    assert.equal(problem, error_of(tram.or_else, tram.retry, fail))
    assert.equal(problem, tram.atomic(error_of, tram.or_else, tram.retry, fail))
    assert.equal(0, v:get())
  end)

  it("passes a block on to the enclosing choice", function()
    assert.equal("outer", tram.or_else(function()
      return tram.or_else(tram.retry, tram.retry)
    end, constant "outer"))
  end)

  it("does not go back for another branch when what follows blocks", function()
    assert.same(pack(nil, "timeout"), pack(tram.within(0, function()
      if tram.or_else(constant(1), constant(2)) == 1 then tram.queue():take() end
    end)))
  end)

  it("commits a later branch only if the earlier ones would still block", function()
    local urgent, bulk = tram.queue(), support.queue_of { "bulk" }
    local interfere = support.interference(function() urgent:put("urgent") end)
    assert.equal("urgent", tram.or_else(function() return urgent:take() end, function()
      interfere()
      return bulk:take()
    end))
    assert.equal(1, #bulk)
  end)

  it("does not mistake a conflict for a block", function()
    local v = tram.var(0)
    local interfere = support.interference(function() v:add(1) end)
    assert.equal(2, tram.or_else(function()
      v:get()
      interfere()
      return v:add(1)
    end, error))
  end)

  describe("over every kind of blocking call", function()
    local releases = {
      retry = function(s) s.ready:set(true) end,
      take = function(s) s.taken:put(true) end,
      peek = function(s) s.peeked:put(true) end,
      put = function(s) s.full:take() end,
      select = function(s) s.selected:put(true) end,
      each = function(s) s.iterated:put(true) end,
      within = function(s) s.limited:put(true) end,
      join = function(s) s.go:set(true) end,
    }

    local function new_scene()
      local s = { ready = tram.var(), go = tram.var(), full = support.queue_of({ 1 }, 1) }
      for _, name in ipairs { "taken", "peeked", "selected", "iterated", "limited" } do
        s[name] = tram.queue()
      end
      s.lane = support.sleeper(support.when_set, s.go)
      return s
    end

    local function choose(s, timeout)
      return tram.or_else(
        function() return support.when_set(s.ready) and "retry" end,
        function() return s.taken:take() and "take" end,
        function() return s.peeked:peek(3600) and "peek" end,
        function() return s.full:put(2) and "put" end,
        function() return tram.select { s.selected } and "select" end,
        function()
          local next_item, queue = s.iterated:each()
          return next_item(queue) and "each"
        end,
        function() return tram.within(3600, s.limited.take, s.limited) and "within" end,
        function() return s.lane:join() and "join" end,
        function()
          tram.sleep(timeout)
          return "sleep"
        end)
    end

    for name, release in pairs(releases) do
      it("sleeps until " .. name .. " can go on", function()
        local scene = new_scene()
        local chooser = support.sleeper(choose, scene, math.huge)
        release(scene)
        assert.equal(name, finish(chooser))
        scene.go:set(true)
        finish(scene.lane)
      end)
    end

    it("times out through a last branch that sleeps", function()
      local scene = new_scene()
      assert.same(pack("sleep"), support.after(support.BRIEF, choose, scene, support.BRIEF))
      scene.go:set(true)
      finish(scene.lane)
    end)
  end)
end)
