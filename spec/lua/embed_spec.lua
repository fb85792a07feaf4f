-- C and Lua in one program, built against the installed library.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

local quote = support.quote
local site, host

setup(function()
  site = Site.new()
  host = site:build("host", "-DPRELOAD host.c probe.c", Site.TRAM, Site.LUA)
end)
teardown(function() site:remove() end)

-- `show` prints its arguments with Tram's statuses by name. `once_asleep` starts a lane that calls
-- a function when this thread has gone to sleep.
local PRELUDE = [[
  local tram, probe = require "tram", probe
  local function show(...)
    local words = {}
    for i = 1, select("#", ...) do
      local value = select(i, ...)
      words[i] = tostring(value)
      for name, status in pairs(probe) do if status == value then words[i] = name end end
    end
    io.write(table.concat(words, " "), "; ")
  end
  local function once_asleep(f)
    local sleeps = tram.stats().sleeps
    return tram.spawn(function()
      repeat until tram.stats().sleeps > sleeps
      f()
    end)
  end
]]

local function shows(expected, source)
  assert.equal(expected .. "; ", site:sh(host .. " " .. quote(PRELUDE .. source)))
end

it("runs examples/embed.c", function()
  assert.equal("1229 primes below 10000, with the sum 5736396\n",
               site:sh(site:build("embed", "examples/embed.c", Site.TRAM, Site.LUA)))
end)

it("shares a queue among a C thread and two states, which close in either order", function()
  local program = site:build("states", "states.c", Site.TRAM, Site.LUA)
  assert.equal("", site:sh(program .. " maker; " .. program .. " guest"))
end)

it("sees no deadlock while a thread that has left Tram is closing its state", function()
  assert.equal("closed", site:sh(site:build("destructor", "destructor.c", Site.TRAM, Site.LUA)))
end)

describe("an object", function()
  it("comes back from C as the same handle, if it is of the kind asked for", function()
    shows("true true; true true; true true; true true", [[
      for _, kind in ipairs { "queue", "lock", "promise", "var" } do
        local object = tram[kind]()
        show(rawequal(object, probe.echo(object, kind)), rawequal(object, probe.echo(object)))
      end
    ]])
  end)

  it("is not found in anything else, and NULL is not pushed", function()
    shows(("tram_lua_push: the object is NULL; "):rep(5):sub(1, -3), [[
      local dead = tram.queue()
      getmetatable(dead).__gc(dead)
      for _, case in ipairs { { tram.lock(), "queue" }, { dead }, { io.stdout }, { 1 },
                              { tram.cancelled } } do
        show((select(2, pcall(probe.echo, case[1], case[2]))))
      end
    ]])
  end)

  it("of the wrong kind is named in the error", function()
    shows("queue expected, got lock; queue expected, got no value", [[
      show(select(2, pcall(probe.take, tram.lock())):match "%((.*)%)")
      show(select(2, pcall(probe.take)):match "%((.*)%)")
    ]])
  end)

  it("is pushed without showing the module to scripts", function()
    assert.equal("3\tnil\tqueue\n", site:sh(host .. " " .. quote [[
      local queue = probe.queue()
      queue:put(3)
      print(queue:take(), package.loaded.tram, (require("tram").type(queue)))
    ]]))
  end)
end)

describe("a value", function()
  it("crosses as a whole word, either way", function()
    if support.IS_32_BIT then return pending "these words have 64 bits" end
    shows("true true; true true; true true", [[
      local queue = tram.queue()
      for _, word in ipairs { -100, math.maxinteger or 2 ^ 53, math.mininteger or -2 ^ 53 } do
        queue:put(word)
        probe.put(queue, word)
        show(select(2, probe.take(queue)) == word, queue:take() == word)
      end
    ]])
  end)

  it("that is not a word stays in the queue", function()
    shows("ETYPE text; ETYPE 1.5; ETYPE true", [[
      local queue = tram.queue()
      for _, item in ipairs { "text", 1.5, true } do
        queue:put(item)
        show((probe.take(queue)), queue:take(0))
      end
    ]])
  end)

  it("that is an integer is a word only if it fits one", function()
    local beyond = support.IS_32_BIT and "ETYPE 1" or "0 0"
    shows(("0 0; 0 0; %s; %s"):format(beyond, beyond), [[
      for _, number in ipairs { -2147483648, 4294967295, -2147483649, 4294967296 } do
        local queue = tram.queue()
        queue:put(number)
        local status = probe.take(queue)
        show(status, #queue)
      end
    ]])
  end)

  it("settles a promise from C for Lua", function()
    shows("0 ESETTLED true 5; 0 false 6", [[
      local kept, broken = tram.promise(), tram.promise()
      show(probe.resolve(kept, 5), probe.reject(kept, 9), kept:join())
      local status, ok, reason = probe.reject(broken, 6), broken:join()
      show(status, ok, reason)
    ]])
  end)

  it("settles a promise from Lua for C", function()
    shows("0 5; EREJECTED 0; ETYPE true text", [[
      local kept, broken, text = tram.promise(), tram.promise(), tram.promise()
      local lane = once_asleep(function() kept:resolve(5) end)
      show(probe.join(kept))
      assert(lane:join())
      broken:reject "why"
      show(probe.join(broken))
      text:resolve "text"
      show((probe.join(text)), text:join())
    ]])
  end)

  it("that Lua rejects a promise with reaches C if it is a word", function()
    shows("EREJECTED 6", [[
      local promise = tram.promise()
      promise:reject(6)
      show(probe.join(promise))
    ]])
  end)
end)

describe("a C transaction in a Lua body", function()
  it("commits with it, and its deferred call waits for that", function()
    shows("0 5 0; 1 5 1", [[
      local var = tram.var(0)
      tram.atomic(function()
        var:set(1)
        show(probe.add(5), probe.account())
      end)
      show(var:get(), probe.account())
    ]])
  end)

  it("is undone with it, deferred call and all", function()
    shows("0 0", [[
      pcall(tram.atomic, function() probe.add(5); error "undo" end)
      show(probe.account())
    ]])
  end)

  it("blocks a branch by its retry, of which it tells its caller", function()
    shows("EUNWIND; second 0 0", [[
      show(tram.or_else(function() probe.add(1); show(probe.add(-5)); return "first" end,
                        function() return "second" end), probe.account())
    ]])
  end)

  it("blocks the whole body until plain memory changes", function()
    shows("EUNWIND; 0; 1 2 2", [[
      local var = tram.var(0)
      probe.add_once_asleep(7)
      tram.atomic(function() var:add(1); show(probe.add(-5)) end)
      probe.join_thread()
      show(var:get(), probe.account())
    ]])
  end)

  it("is rerun when what Lua read wakes the body", function()
    shows("item 5 1", [[
      local queue = tram.queue()
      local lane = once_asleep(function() queue:put "item" end)
      show(tram.atomic(function() probe.add(5); return queue:take() end), probe.account())
      assert(lane:join())
    ]])
  end)

  it("is no part of it when a finalizer runs it", function()
    shows("undo 0 5 1", [[
      local var = tram.var(0)
      local _, problem = pcall(tram.atomic, function()
        var:set(1)
        require("spec.lua.support").on_collect(function() probe.add(5) end)
        collectgarbage()
        error("undo", 0)
      end)
      show(problem, var:get(), probe.account())
    ]])
  end)
end)

describe("Lua in a C body", function()
  it("commits or is undone with it", function()
    shows("1 0 0 0; 0 1 5 1", [[
      local var = tram.var(0)
      for _, fails in ipairs { true, false } do
        local status = probe.add_and_call(5, function() var:set(1); assert(not fails) end)
        show(status, var:get(), probe.account())
      end
    ]])
  end)

  it("blocks it", function()
    shows("0 item 5 1", [[
      local queue, item = tram.queue()
      local lane = once_asleep(function() queue:put "item" end)
      show(probe.add_and_call(5, function() item = queue:take() end), item, probe.account())
      assert(lane:join())
    ]])
  end)

  it("may call C again from a tram.atomic of its own", function()
    shows("EUNWIND; 0; 0 7 2", [[
      show(probe.add_and_call(5, function()
        tram.or_else(function() show(probe.add(-9)) end, function() show(probe.add(2)) end)
      end), probe.account())
    ]])
  end)

  it("cannot defer a Lua call, which C would have to make", function()
    shows("false true; 0 5 1", [[
      show(probe.add_and_call(5, function()
        local ok, problem = pcall(tram.atomic_defer, print)
        show(ok, problem:find "tram.atomic_defer.* C" ~= nil)
      end), probe.account())
    ]])
  end)
end)

describe("a state with no libraries, and an allocator that fails at each point in turn,", function()
  local bare

  -- Lanes need the libraries, which a static Lua would leave out.
  setup(function()
    bare = site:build("bare", "bare.c", Site.TRAM, "-Wl,--whole-archive", Site.LUA,
                      "-Wl,--no-whole-archive")
  end)

  local function returns(expected, source)
    source = "local tram, queue = ...\n" .. source
    assert.equal(expected .. "\n", site:sh(bare .. " " .. quote(source)))
  end

  it("runs transactions", function()
    returns(42, [[
      local var = tram.var { n = 2 }
      return tram.atomic(function()
        queue:put { n = 40 }
        return queue:take().n + tram.or_else(tram.retry, function() return var:get().n end)
      end)
    ]])
  end)

  it("leaks nothing of a value whose function it was sending", function()
    local count = quote "return (...).stats().objects"
    local send = quote [[
      local tram = ...
      return tram.var { tram.queue(), function() return #"a constant" end }:get()[2]()
    ]]
    local before, result, after = site:sh(table.concat({ bare, count, send, count }, " "))
      :match "^(%d+)\n(%d+)\n(%d+)\n$"
    assert.same({ "10", before }, { result, after })
  end)

  it("runs lanes", function()
    returns(42, [[
      local _, result = tram.spawn(function(n) return n * 2 end, 21):join()
      return result
    ]])
  end)

  it("runs deferred calls, and holds locks", function()
    returns(42, [[
      local result = 0
      tram.atomic(tram.atomic_defer, function() result = 40 end)
      return tram.lock():with(function() return result + 2 end)
    ]])
  end)
end)
