-- Tram calls made by __gc and __close.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

-- Runs `f` as a finalizer, now, and returns what pcall gives for it.
local function in_finalizer(f)
  local results
  support.on_collect(function() results = pack(pcall(f)) end)
  repeat collectgarbage() until results
  return support.unpack(results, 1, results.n)
end

describe("a finalizer", function()
  it("can run transactions, and block", function()
    local v, q = tram.var(0), tram.queue()
    assert.same(pack(true, 1, nil, "timeout"), pack(in_finalizer(function()
      return tram.atomic(function() return v:add(1), q:take(support.BRIEF) end)
    end)))
  end)

  it("can start and join a lane", function()
    assert.same(pack(true, 42), pack(in_finalizer(function()
      return support.finish(tram.spawn(function() return 42 end))
    end)))
  end)

  describe("that runs during a transaction", function()
    it("commits even if that is undone", function()
      local outer, inner = tram.var(0), tram.var(0)
      error_of(tram.atomic, function()
        outer:add(1)
        in_finalizer(function()
          inner:add(1)
          tram.atomic(function() inner:add(1) end)
        end)
        error("stop")
      end)
      assert.same({ 0, 2 * support.runs_for(1) }, { outer:get(), inner:get() })
    end)

    it("does not see its writes", function()
      local v = tram.var("committed")
      assert.same(pack(true, "committed"), pack(tram.atomic(function()
        v:set("tentative")
        return in_finalizer(function() return v:get() end)
      end)))
    end)

    it("is independent in a coroutine that it resumes, too", function()
      local v = tram.var("committed")
      assert.same(pack(true, "committed"), pack(tram.atomic(function()
        v:set("tentative")
        return in_finalizer(coroutine.wrap(function() return v:get() end))
      end)))
    end)

    it("conflicts with it as another lane would", function()
      local v, attempts = tram.var(0), 0
      tram.atomic(function()
        attempts = attempts + 1
        local old = v:get()
        if attempts == 1 then in_finalizer(function() v:add(10) end) end
        v:set(old + 1)
      end)
      assert.same({ 11, support.runs_for(2) }, { v:get(), attempts })
    end)

    it("can neither block it nor fail it", function()
      local v, q = tram.var(0), tram.queue()
      local retried, failed, waited = tram.atomic(function()
        v:add(1)
        return in_finalizer(tram.retry), in_finalizer(function() tram.atomic(error) end),
               pack(in_finalizer(function() return q:take(support.BRIEF) end))
      end)
      assert.same({ false, false, pack(true, nil, "timeout") }, { retried, failed, waited })
      assert.equal(1, v:get())
    end)

    it("works while that is doomed, and does not revive it", function()
      local v = tram.var(0)
      assert.equal("next", tram.or_else(function()
        pcall(tram.retry)
        in_finalizer(function() v:add(1) end)
      end, function() return "next" end))
      assert.equal(support.runs_for(1), v:get())
    end)
  end)

  it("takes effect exactly once wherever in a Tram call it happens to run", function()
    local FINALIZERS = 3000
    local finalized, q, v = tram.var(0), tram.queue(), tram.var()
    local inside, ran_inside, rounds = false, 0, 0
    local function finalize()
      if inside then ran_inside = ran_inside + 1 end
      finalized:add(1)
      q:put { ("payload"):rep(20) }
      v:set(q:take(0))
    end
    repeat
      rounds = rounds + 1
      support.on_collect(finalize)
      inside = true
      q:put { tram.var(rounds), ("payload"):rep(20) }
      v:set { v:get() and {}, q:take(0) }
      pcall(tram.atomic, function()
        q:put { v:get() }
        error(q:drain())
      end)
      inside = false
    until rounds >= FINALIZERS and ran_inside > 100
    collectgarbage()
    collectgarbage()
    assert.same({ rounds, 0 }, { finalized:get(), #q })
  end)

  it("that runs as the state closes gets results or errors, and no crash", function()
    local status, stdout, stderr = support.run_script [[
      local tram, v, q
      local function use_tram()
        pcall(function() v:add(1) end)
        pcall(function() tram.atomic(function() q:put { v:get() } end) end)
        pcall(function() return tram.queue():take(0.001), tram.var({}):get() end)
        pcall(function() tram.spawn(function() tram.sleep(3600) end) end)
        io.write "used;"
      end
      local function guard()
        if not newproxy then return setmetatable({}, { __gc = use_tram }) end
        local proxy = newproxy(true)
        getmetatable(proxy).__gc = use_tram
        return proxy
      end
      BEFORE_THE_MODULE = guard()
      tram = require "tram"
      BEFORE_THE_OBJECTS = guard()
      v, q = tram.var(0), tram.queue()
      LAST = guard()
    ]]
    assert.same({ 0, "used;used;used;", "" }, { status, stdout, stderr })
  end)

  it("that runs as a lane ends can still reach shared objects", function()
    local q = tram.queue()
    tram.spawn(function()
      support.kept = support.on_collect(function() q:put("finalized") end)
    end)
    assert.equal("finalized", q:take(support.PATIENCE))
  end)
end)

-- closing(handler, body) calls `body` in the scope of a variable whose __close is `handler`.
local closing = (rawget(_G, "loadstring") or load) [[
  local handler, body = ...
  local _ <close> = setmetatable({}, { __close = handler })
  return body()
]]

local describe_close = closing and describe or pending

describe_close("a __close handler in a body", function()
  it("is part of the transaction", function()
    local v = tram.var(0)
    local function add() v:add(1) end
    tram.atomic(closing, add, add)
    assert.equal("stop", error_of(tram.atomic, closing, add, function() error("stop", 0) end))
    assert.equal(2, v:get())
  end)

  it("can block the transaction", function()
    local v, q = tram.var(0), tram.queue()
    assert.same(pack(nil, "timeout"), pack(tram.within(0, closing, function() q:take() end,
                                                       function() v:add(1) end)))
    assert.equal(0, v:get())
  end)

  local handlers = {
    ["writes"] = function(v) v:add(100) end,
    ["runs a transaction"] = function(v) tram.atomic(v.add, v, 100) end,
    ["fails"] = function() error("from the handler") end,
    ["blocks"] = function() tram.queue():take() end,
  }

  for name, handler in pairs(handlers) do
    it("that " .. name .. " while a block unwinds changes nothing", function()
      local v = tram.var(0)
      assert.equal("next", tram.or_else(function()
        closing(function() handler(v) end, tram.retry)
      end, function() return "next" end))
      assert.equal(0, v:get())
    end)

    it("that " .. name .. " while a conflict unwinds changes nothing", function()
      local v, x = tram.var(0), tram.var(0)
      local interfere = support.interference(function() x:add(1) end)
      tram.atomic(closing, function(_, signal)
        if signal ~= nil then handler(v) end
      end, function()
        x:get()
        interfere()
        x:add(1)
      end)
      assert.same({ 0, 2 }, { v:get(), x:get() })
    end)
  end
end)

describe("a finalizer that reads a string", function()
  it("does not change the one that the program is reading", function()
    local mine, other, is_running = tram.var(("a"):rep(40)), tram.var(("b"):rep(30)), true
    local function plant()
      support.on_collect(function() return other:get(), is_running and plant() end)
    end
    for _ = 1, 100 do plant() end
    local expected, wrong, garbage = mine:get(), 0, {}
    for i = 1, 50000 do
      garbage[1] = { i }
      if mine:get() ~= expected then wrong = wrong + 1 end
    end
    is_running = false
    assert.same({ 0, 1 }, { wrong, #garbage })
  end)
end)
