local tram = require "tram"
local support = require "spec.lua.support"

-- A function that used these as globals would take busted's whole environment along to its lane.
local collectgarbage, getmetatable, pcall = collectgarbage, getmetatable, pcall
local require, type = require, type

local GLOBALS = load "return _G" ()

-- LuaJIT has no integers, and finalizes no tables.
local it_unless_luajit = support.LUAJIT and function() end or it

local function copy(value)
  return tram.var(value):get()
end

local function in_lane(f, ...)
  return support.finish(tram.spawn(f, ...))
end

local function refusal(value)
  return support.error_of(tram.var, value)
end

local function assert_contains(text, part)
  assert(text:find(part, 1, true), ("%q does not contain %q"):format(text, part))
end

local function nested(levels, innermost)
  local value = innermost or {}
  for _ = 2, levels do value = { next = value } end
  return value
end

local function new_userdata()
  local file = assert(io.tmpfile())
  file:close()
  return file
end

describe("value transfer", function()
  -- Modules on a search path of their own, which lanes inherit.
  local directory, old_path, modules

  local function install(name, source)
    support.write_file(("%s/%s.lua"):format(directory, name), source)
    modules[#modules + 1] = name
    return require(name)
  end

  before_each(function()
    directory = select(2, support.shell("mktemp -d")):gsub("\n", "")
    old_path, modules = package.path, {}
    package.path = directory .. "/?.lua;" .. old_path
  end)

  after_each(function()
    for _, name in ipairs(modules) do
      package.loaded[name] = nil
      os.remove(("%s/%s.lua"):format(directory, name))
    end
    os.remove(directory)
    package.path = old_path
  end)

  describe("of scalars", function()
    local function alone_and_in_a_table(value, check)
      check(copy(value))
      check(copy({ value })[1])
    end

    it_unless_luajit("keeps integers and floats apart, bit for bit", function()
      local numbers = { 0, 1, -1, 0x7fffffff, 0x80000000, -0x80000000, -0x80000001,
        0x4000000000000000, math.maxinteger, math.mininteger, 0.0, -0.0, 1.0, 0.1, 1e300, 5e-324,
        math.huge, 0 / 0 }
      for _, number in ipairs(numbers) do
        local format = math.type(number) == "float" and "d" or "j"
        alone_and_in_a_table(number, function(got)
          assert.equal(math.type(number), math.type(got))
          assert.equal(string.pack(format, number), string.pack(format, got))
        end)
      end
    end)

    it("keeps binary strings of every size class", function()
      for _, size in ipairs { 0, 1, 7, 8, 63, 64, 255, 256, 1024, 16383, 16384, 100000 } do
        local text = ("\0\255x"):rep(size):sub(1, size)
        alone_and_in_a_table(text, function(got) assert.is_true(got == text) end)
      end
    end)

    it("keeps nil, booleans and light userdata", function()
      local pointer = debug.upvalueid(in_lane, 1)
      for _, value in ipairs { true, false, pointer } do
        alone_and_in_a_table(value, function(got) assert.equal(value, got) end)
      end
      assert.is_nil(copy(nil))
    end)
  end)

  describe("of tables", function()
    it("copies lists, records and keys of every type", function()
      local value = { 1, "two", { 3 }, x = 1.5, [0] = 0, [-1] = 1, [2.5] = 2, [true] = 3,
        [0x10000000000] = 4, [false] = false }
      local got = copy(value)
      assert.same(value, got)
      assert.is_false(rawequal(value[3], got[3]))
    end)

    it("keeps holes, and does not inflate sparse lists", function()
      -- Lua 5.5 finds the first border, even in the original.
      assert.equal(_VERSION == "Lua 5.5" and #{ 1, nil, 3 } or 3, #copy { 1, nil, 3 })
      for _, value in ipairs { { nil, nil, 3 }, { [7] = 1, [2] = 2, [5] = 3 }, { [1e9] = 1 } } do
        assert.same(value, copy(value))
      end
    end)

    it("keeps cycles and repeated references, as keys too", function()
      local shared = {}
      local value = { a = shared, b = shared, [shared] = shared }
      value.self = value
      local got = copy(value)
      assert.is_true(got.a == got.b and got[got.a] == got.a and got.self == got)
    end)

    it("keeps many repeated references apart", function()
      local value = {}
      for i = 1, 5000 do
        value[i] = { i }
        value[-i] = value[i]
      end
      local got = copy(value)
      for i = 1, 5000 do assert(got[i][1] == i and got[-i] == got[i]) end
    end)

    it("shares a table between arguments", function()
      local shared = {}
      assert.is_true(in_lane(function(a, b) return a == b.inner end, shared, { inner = shared }))
    end)

    it("shares Tram objects, and keeps them alive", function()
      local box = tram.var()
      do
        local vars = {}
        for i = 1, 100 do vars[i] = tram.var(i) end
        box:set { vars = vars, [vars[1]] = "first" }
      end
      collectgarbage()
      local got = box:get()
      in_lane(function() box:get().vars[100]:add(1) end)
      assert.equal(101, got.vars[100]:get())
      assert.equal("first", got[got.vars[1]])
    end)

    it("copies metatables, and runs no metamethod", function()
      local function forbidden() error("a metamethod ran") end
      local metatable = { __index = forbidden, __newindex = forbidden, __len = forbidden,
        __pairs = forbidden, __eq = forbidden, __metatable = "locked" }
      local got = copy { setmetatable({ 1, x = 2 }, metatable), setmetatable({}, metatable) }
      assert.equal(2, rawget(got[1], "x"))
      assert.equal("locked", getmetatable(got[1]))
      assert.is_true(debug.getmetatable(got[1]) == debug.getmetatable(got[2]))
    end)

    it_unless_luajit("finalizes a copy whose metatable is completed after it", function()
      local finalized = tram.var(0)
      local class = { false, __gc = function() finalized:add(1) end }
      class[1] = setmetatable({}, class)
      copy(class)
      collectgarbage()
      assert.equal(1, finalized:get())
      debug.setmetatable(class[1], nil)
    end)

    it("keeps weak tables weak", function()
      local kept, dropped = {}, {}
      local got = copy { setmetatable({ kept, dropped }, { __mode = "v" }), kept }
      collectgarbage()
      assert.is_true(got[1][1] == got[2])
      assert.is_nil(got[1][2])
    end)

    it("takes 1000 levels and refuses 1001", function()
      assert.equal(1000, in_lane(function(value)
        local levels = 0
        while value do levels, value = levels + 1, value.next end
        return levels
      end, nested(1000)))
      local message = refusal(nested(1001))
      assert_contains(message, "more than 1000 levels")
      assert.is_true(#message < 300)
    end)
  end)

  describe("of functions", function()
    it("copies upvalues, nil ones too", function()
      local nothing, count = nil, 10
      local got = copy(function()
        local before = nothing
        count = count + 1
        return before, count
      end)
      assert.same({ nil, 11 }, { got() })
      assert.equal(10, count)
    end)

    it("keeps mutual recursion and a shared upvalue", function()
      local calls, is_odd = 0, nil
      local function is_even(n)
        calls = calls + 1
        return n == 0 or is_odd(n - 1)
      end
      function is_odd(n)
        calls = calls + 1
        return n ~= 0 and is_even(n - 1)
      end
      assert.same({ true, 11 }, { in_lane(function() return is_even(10), calls end) })
    end)

    it("keeps equal but separate upvalues separate", function()
      local function counter()
        local n = 0
        return function()
          n = n + 1
          return n
        end
      end
      local got = copy { counter(), counter() }
      assert.same({ 1, 2, 1 }, { got[1](), got[1](), got[2]() })
    end)

    it("uses the receiver's globals", function()
      rawset(GLOBALS, "only_in_sender", true)
      finally(function() rawset(GLOBALS, "only_in_sender", nil) end)
      local f = load("return only_in_sender, type(print)")
      assert.same({ nil, "function" }, { in_lane(f) })
    end)

    it("copies a custom environment", function()
      local environment = setmetatable({ answer = 42 }, { __index = GLOBALS })
      assert.equal("42", in_lane(load("return tostring(answer)", "=custom", "t", environment)))
    end)

    it("keeps source positions for errors", function()
      local f = load("\n\nerror('here')", "@somewhere.lua")
      assert.equal("somewhere.lua:3: here", support.error_of(copy(f)))
    end)

    it("counts closures as levels", function()
      local f = function() return 0 end
      for _ = 2, 1000 do
        local inner = f
        f = function() return inner() + 1 end
      end
      assert.equal(999, in_lane(f))
      assert_contains(refusal(function() return f end), "more than 1000 levels")
    end)
  end)

  describe("by name", function()
    local SHAPES = [[
      local shapes = { defaults = { size = 1 }, pending = setmetatable({}, { __index = table }) }
      shapes.none = setmetatable({}, { __tostring = function() return "none" end })
      shapes.Square = {}
      shapes.Square.__index = shapes.Square
      function shapes.Square:area() return self.side ^ 2 end
      local Circle = {}
      Circle.__index = Circle
      function Circle:diameter() return 2 * self.radius end
      function shapes.circle(radius) return setmetatable({ radius = radius }, Circle) end
      function shapes.is_circle(value) return getmetatable(value) == Circle end
      return shapes
    ]]

    it("sends the standard library and Tram", function()
      local values = { string, string.format, print, math.random, require, io.stdout,
        io.stdout.write, tram, tram.atomic }
      assert.is_true(in_lane(load [[
        local expected = { string, string.format, print, math.random, require, io.stdout,
          io.stdout.write, require "tram", require("tram").atomic }
        for i, value in ipairs(expected) do assert(rawequal(value, (...)[i]), i) end
        return true
      ]], values))
    end)

    it("sends the methods of handles", function()
      local queue = tram.queue()
      local put = queue.put
      in_lane(function() put(queue, "item") end)
      assert.equal("item", queue:take(0))
    end)

    it("sends instances of a module's classes, exported or not", function()
      local shapes = install("shapes", SHAPES)
      assert.same({ true, 9, true, 4 }, { in_lane(function(square, circle)
        local here = require "shapes"
        return getmetatable(square) == here.Square, square:area(), here.is_circle(circle),
          circle:diameter()
      end, setmetatable({ side = 3 }, shapes.Square), shapes.circle(2)) })
    end)

    it("sends a module's own functions and sentinels", function()
      local shapes = install("shapes", SHAPES)
      assert.is_true(copy(shapes.circle) == shapes.circle)
      assert.is_true(copy(shapes.none) == shapes.none)
    end)

    it("copies data and callbacks that sit in a module", function()
      local shapes = install("shapes", SHAPES)
      shapes.defaults.size = 2
      shapes.callback = function() return "mine" end
      local defaults, callback = shapes.defaults, shapes.callback
      assert.same({ 2, "mine" }, { in_lane(function() return defaults.size, callback() end) })
      assert.is_false(copy(shapes.pending) == shapes.pending)
    end)

    it("copies classes that sit in globals, or that the program registered", function()
      local registry = install("registry", "return { classes = {}, f = function() end }")
      local class = { __index = { hello = function() return "hello" end } }
      registry.classes.mine = class
      rawset(GLOBALS, "GlobalClass", class)
      finally(function() rawset(GLOBALS, "GlobalClass", nil) end)
      assert.equal("hello", in_lane(function(o) return o.hello() end, setmetatable({}, class)))
    end)

    it("does not name a class through state that a fresh module lacks", function()
      local lazy = install("lazy", [[
        local lazy, private = {}, nil
        local function new() return setmetatable({ 1 }, { __len = function() end }) end
        function lazy.start()
          private, lazy.current = new(), new()
          return private, lazy.current
        end
        return lazy
      ]])
      assert.equal(2, in_lane(function(list) return #list end, { lazy.start() }))
    end)

    it("sends a module of data by name only along with code", function()
      local settings = install("settings", "return { level = 1 }")
      assert.is_true(copy(function() return settings end)() == settings)
      assert.is_false(copy(settings) == settings)
    end)

    it("sends a module that is a function", function()
      local double = install("double", "return function(n) return 2 * n end")
      assert.is_true(in_lane(function() return double == require "double" end))
    end)

    it("prefers the name that the receiver is sure to have", function()
      local shapes = install("shapes", SHAPES)
      local format, Square, spawn = string.format, shapes.Square, tram.spawn
      package.loaded.aliases = { format = format, Square = Square, spawn = spawn }
      package.loaded.another_name = shapes
      finally(function() package.loaded.aliases, package.loaded.another_name = nil, nil end)
      assert.same({ "7", true, "function" }, { in_lane(function()
        return format("%d", 7), Square == shapes.Square, type(spawn)
      end) })
    end)

    it("recognizes a module loaded after an earlier transfer", function()
      copy(print)
      local late = install("late", "return { f = function() end }")
      assert.is_true(copy(late) == late)
    end)

    it("recognizes a C function added to a module after an earlier transfer", function()
      local late = install("late", "return {}")
      copy(print)
      late.next_word = string.gmatch("a b", "%a")
      assert.is_true(copy(late.next_word) == late.next_word)
    end)

    it("does not use a name that now means something else", function()
      local shapes = install("shapes", SHAPES)
      local old = shapes.Square
      assert.is_true(copy(old) == old)
      shapes.Square = { __index = {} }
      assert.is_function(copy(old).area)

      shapes.none.field = "set"
      assert.is_false(copy(shapes.none) == shapes.none)

      package.loaded.shapes = nil
      assert.is_false(copy(shapes) == shapes)
    end)

    it("raises in a receiver that lacks the module, and finalizes nothing", function()
      local finalized = tram.var(0)
      local doomed = setmetatable({}, { __gc = function() finalized:add(1) end })
      local box = tram.var { doomed, install("gone", "return { f = function() end }") }
      debug.setmetatable(doomed, nil)
      os.remove(directory .. "/gone.lua")
      local ok, message = in_lane(function()
        local results = { pcall(box.get, box) }
        collectgarbage()
        return results[1], results[2]
      end)
      assert.is_false(ok)
      assert_contains(message, "needs module 'gone'")
      assert.equal(0, finalized:get())
    end)

    it("raises in a receiver that lacks the field", function()
      local shapes = install("shapes", SHAPES)
      shapes.Added = { __index = {} }
      local box = tram.var(setmetatable({}, shapes.Added))
      local _, message = in_lane(function() return pcall(box.get, box) end)
      assert_contains(message, "needs shapes.Added, which is a table in the sender but nil here")
    end)
  end)

  describe("refusals", function()
    it("give the argument, the path and a remedy", function()
      local message = support.error_of(tram.spawn, print, { conn = { sock = new_userdata() } })
      assert.matches("argument %d: %.conn%.sock is a userdata, .*; send ", message)
    end)

    it("trace keys, upvalues and metatables", function()
      local bad = coroutine.create(print)
      local cases = {
        [": this is a coroutine"] = bad,
        [": [2].x is a coroutine"] = { 1, { x = bad } },
        [': ["a b"][true][1.5] is'] = { ["a b"] = { [true] = { [1.5] = bad } } },
        [": .set<key> is"] = { set = { [bad] = true } },
        [": [a table] is"] = { [{}] = bad },
        [": .f<upvalue bad> is"] = { f = function() return bad end },
        [": <metatable>.__index is"] = setmetatable({}, { __index = bad }),
        [": [1] is a C function"] = { coroutine.wrap(print) },
      }
      for expected, value in pairs(cases) do assert_contains(refusal(value), expected) end
    end)

    it("keep both ends of a long path", function()
      local message = refusal { first = nested(100, { last = new_userdata() }) }
      assert_contains(message, ": .first.next.next.next.next ... .next.next.next.next.last is")
    end)

    it("cover a userdata that sits in a module", function()
      local database = install("database", "return { connection = io.tmpfile() }")
      assert_contains(refusal(database.connection), "is a userdata")
    end)

    it("cover a finalized handle", function()
      local handle
      do
        -- Finalizers run newest first, so the handle's has run when this one does.
        local held = {}
        held.by = support.on_collect(function() handle = held.var end)
        held.var = tram.var(1)
      end
      collectgarbage()
      assert_contains(refusal(handle), "finalized")
      assert_contains(refusal { x = handle }, ".x is a Tram object")
    end)
  end)

  describe("of large values", function()
    it("takes a great many entries", function()
      local value, entries = {}, os.getenv "FULL_SIZE" and 1000000 or 100000
      for i = 1, entries / 2 do value[i], value["k" .. i] = i, i end
      local got, count = copy(value), 0
      for key, item in pairs(got) do
        assert(value[key] == item)
        count = count + 1
      end
      assert.equal(entries, count)
    end)

    it("takes a thousand arguments with nils among them", function()
      local arguments = { n = 1000 }
      for i = 1, 999, 3 do arguments[i] = i end
      local got = support.pack(in_lane(function(...) return ... end,
        support.unpack(arguments, 1, 1000)))
      assert.same(arguments, got)
    end)

    it("takes a 100 MB string, and copies it once however often it occurs", function()
      local text, value = ("0123456789"):rep(10000000), {}
      for i = 1, 5 do value[i] = text end
      collectgarbage()
      local before = collectgarbage("count")
      local got = copy(value)
      assert.is_true(collectgarbage("count") - before < 150000)
      assert.is_true(got[5] == text)
    end)
  end)

  it("makes no garbage when sending plain data", function()
    local box, value = tram.var(), { id = 1, name = "x", list = { 1, 2 } }
    collectgarbage("stop")
    finally(function() collectgarbage("restart") end)
    box:set(value)
    local before = collectgarbage("count")
    for _ = 1, 1000 do box:set(value) end
    local after = collectgarbage("count")
    assert.is_true(after - before <= (support.LUAJIT and 8 or 0)) -- its compiler takes a little
  end)

  it("survives finalizers that send, receive and change the value", function()
    local runs, running, value = 0, true, { f = string.format }
    local function plant()
      support.on_collect(function()
        runs = runs + 1
        value[runs % 50], value[(runs + 25) % 50] = { runs }, nil
        package.loaded.churn = { f = copy({ string.rep, { runs } })[1] }
        if running then plant() end
      end)
    end
    finally(function()
      running = false
      collectgarbage()
      package.loaded.churn = nil
    end)
    for i = 1, 2000 do value["k" .. i] = { i } end
    plant()
    while runs < 10 do
      local got = copy(value)
      assert(got.f == string.format and got.k2000[1] == 2000)
    end
  end)
end)
