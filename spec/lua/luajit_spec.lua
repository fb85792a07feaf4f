-- What is particular to LuaJIT, or takes another path there or on Lua 5.3.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish

-- More than LuaJIT needs to compile a loop and its branches.
local HOT = 2000

describe("with the collector stopped", function()
  before_each(function() collectgarbage "stop" end)
  after_each(function() collectgarbage "restart" end)

  it("calls are still part of their transaction", function()
    local v = tram.var(0)
    error_of(tram.atomic, function()
      v:add(1)
      coroutine.wrap(function() v:add(1) end)()
      error "undone"
    end)
    assert.equal(0, v:get())
  end)

  it("from inside the body, too", function()
    local v = tram.var(0)
    collectgarbage "restart"
    error_of(tram.atomic, function()
      collectgarbage "stop"
      v:add(1)
      error "undone"
    end)
    assert.equal(0, v:get())
  end)

  it("a finalizer is still no part of it, in whichever coroutines it runs", function()
    local v, inner = tram.var(0), tram.var(0)
    error_of(tram.atomic, coroutine.wrap(function()
      support.on_collect(coroutine.wrap(function() inner:add(1) end))
      coroutine.wrap(collectgarbage)()
      v:add(1)
      error "undone"
    end))
    assert.same({ 0, 1 }, { v:get(), inner:get() })
  end)
end)

describe("a bad argument", function()
  it("is blamed on the caller's line, and names the function", function()
    local function message(source)
      return error_of(assert(load("local tram, q, v = ...\n" .. source, "=caller")), tram,
                      tram.queue(), tram.var(0))
    end
    assert.equal("caller:2: bad argument #1 to 'put' (nil is not an item)", message "q:put(nil)")
    assert.equal("caller:2: bad argument #1 to 'add' (number expected, got table)",
                 message "v:add {}")
    assert.equal("caller:2: bad argument #1 to 'get' (var expected, got queue)", message "v.get(q)")
    assert.equal("caller:2: bad argument #1 to 'queue' (number has no integer representation)",
                 message "tram.queue(1.5)")
    assert.equal("caller:2: tram.retry called outside a transaction", message "tram.retry()")
  end)
end)

describe("in a hot loop", function()
  it("every kind of value passes through the same calls", function()
    local values = { 1, -7, 0.25, 2 ^ 53, 2 ^ 63, 1e300, -1 / math.huge, math.huge, "x", true }
    local v, q = tram.var(), tram.queue()
    local function pass(value)
      v:set(value)
      q:put(v:get())
      return q:take()
    end
    for i = 1, HOT do
      local value = values[i % #values + 1]
      assert(tostring(pass(value)) == tostring(value))
      assert(tostring(tram.atomic(pass, value)) == tostring(value))
      local nan = pass(0 / 0)
      assert(nan ~= nan and #q == 0)
    end
  end)

  it("each call is one commit, and adds once", function()
    local v, huge = tram.var(0), tram.var(0)
    local change = support.stats_of(function()
      for i = 1, HOT do
        v:add(i % 2 == 0 and 1 or 0.5)
        huge:add(2 ^ 400)
      end
    end)
    assert.same({ 2 * HOT, 0.75 * HOT, HOT * 2 ^ 400 }, { change.commits, v:get(), huge:get() })
  end)

  it("a wrong object is refused", function()
    local v, q = tram.var(0), tram.queue()
    local selves = { v, q, setmetatable({}, { __index = v }), io.stdout, 7 }
    for i = 0, HOT do assert(pcall(v.add, selves[i % #selves + 1], 1) == (i % #selves == 0)) end
  end)

  it("finalizers are no part of the transaction", function()
    local v, finalized = tram.var(0), tram.var(0)
    local function count(var) var:add(1) end
    error_of(tram.atomic, function()
      for _ = 1, HOT do
        count(v)
        support.on_collect(function() count(finalized) end)
      end
      collectgarbage()
      collectgarbage()
      error "undone"
    end)
    assert.same({ 0, HOT * support.runs_for(1) }, { v:get(), finalized:get() })
  end)

  for name, call in pairs {
    ["var:add"] = function(v) v:add(1) end,
    ["tram.atomic"] = function(v) tram.atomic(v.add, v, 1) end,
  } do
    it("a lane that calls " .. name .. " can be cancelled", function()
      local v = tram.var(0)
      local lane = tram.spawn(function()
        while true do call(v) end
      end)
      support.spin_until(function() return v:get() > 10 * HOT end, "the loop to run")
      lane:cancel()
      assert.same(pack(false, tram.cancelled), pack(lane:join(support.PATIENCE)))
    end)
  end
end)

if not support.LUAJIT then return end

local ffi = require "ffi"

describe("on LuaJIT", function()
  it("the FFI is used unless TRAM_FFI is 0, or the compiler is off", function()
    local function uses_ffi(setting, options)
      return (select(2, support.shell(("env %s %s %s -e %s"):format(setting, support.lua_command(),
        options, support.quote "io.write(tostring(require('tram').uses_ffi))"))))
    end
    assert.equal("true", uses_ffi("-u TRAM_FFI", ""))
    assert.equal("false", uses_ffi("TRAM_FFI=0", ""))
    assert.equal("false", uses_ffi("-u TRAM_FFI", "-joff"))
  end)

  it("a 64-bit integer crosses with its sign and all its bits, wherever it is", function()
    local next, tostring = next, tostring
    for _, text in ipairs { "0LL", "-1LL", "9007199254740993LL", "-9223372036854775808LL", "7ULL",
                            "18446744073709551615ULL", "9223372036854776833ULL" } do
      local number = load("return " .. text)()
      local shared, queue = tram.table { number }, support.queue_of { number }
      local results = { finish(tram.spawn(function(argument, list)
        return tostring(argument), number, list[2], queue:take(), shared[1], (next(list[3]))
      end, number, { number, number, { [number] = true } })) }
      for i = 1, 6 do assert.equal(text, tostring(results[i])) end
      assert.equal(text, tostring(tram.freeze({ number })[1]))
    end
    assert.equal("5LL", tostring(tram.var(ffi.new("const int64_t", 5)):get()))
    assert.equal(ffi.sizeof "long" == 8, (pcall(tram.var, ffi.new("long", 5))))
  end)

  it("any other cdata is refused", function()
    local array = ffi.new "int64_t[1]"
    for _, cdata in ipairs { array, ffi.new "int32_t", ffi.new "double", ffi.typeof "int64_t",
                             ffi.cast("int64_t *", array), ffi.new("int64_t &", array) } do
      assert.matches("argument 1: .size is a cdata", error_of(tram.var, { size = cdata }))
    end
  end)

  it("a body can return cdata, whose __eq does not run", function()
    local point = ffi.metatype("struct { int x; }", { __eq = error })()
    assert.is_true(rawequal(point, tram.atomic(function() return point end)))
  end)

  it("a function takes its environment along only if it names a global", function()
    local function within(environment, source) return load(source, "=test", "t", environment) end
    local stays = { co = coroutine.create(print) }
    assert.equal(1, finish(tram.spawn(within(stays, "return 1"))))
    for _, source in ipairs { "return x", "x = 1", "return function() return x end" } do
      assert.matches("<environment>.co is a coroutine", error_of(tram.var, within(stays, source)))
    end
    assert.equal(2, finish(tram.spawn(within({ x = 2 }, "return x"))))
  end)

  it("its own libraries cross by name", function()
    local values = { ffi.cast, require("bit").band, table.remove, coroutine.wrap }
    for i, value in ipairs(tram.var(values):get()) do assert.equal(values[i], value) end
  end)

  it("coroutine.resume crosses from before Tram replaced it", function()
    assert.same({ 0, "true\ttrue\t1\n", "" }, { support.run_script [[
      local tram, resume = require "tram", coroutine.resume
      tram.run(tram.now)
      print(tram.spawn(function() return resume(coroutine.create(math.abs), -1) end):join())
    ]] })
  end)

  it("a finalizer's error undoes the body that it interrupts", function()
    local v = tram.var(0)
    local ok, problem = pcall(tram.atomic, function()
      v:add(1)
      support.on_collect(function() error "in a finalizer" end)
      collectgarbage()
    end)
    -- Recent versions report the error instead of raising it.
    assert.equal(ok and 1 or 0, v:get())
    assert.is_truthy(ok or problem:find "in a finalizer")
  end)

  it("a stack overflow in nested transactions undoes them", function()
    local v, deepest = tram.var(0), 0
    local function recurse()
      deepest = v:add(1)
      return 1 + tram.atomic(recurse)
    end
    assert.matches("overflow", error_of(tram.atomic, recurse))
    assert.is_true(deepest <= 200)
    assert.equal(1, v:add(1))
  end)
end)
