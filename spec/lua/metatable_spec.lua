-- tram.share, and shared tables that have metatables.
local tram = require "tram"
local support = require "spec.lua.support"

local error_of, finish = support.error_of, support.finish
local require, tostring = require, tostring
local it_with_libraries = support.LUAJIT and function() end or it

local function object(metatable, fields)
  return tram.share(setmetatable(fields or {}, metatable))
end

local function classes()
  local Account = {}
  Account.__index = Account
  function Account:deposit(amount) self.balance = self.balance + amount end
  local Savings = setmetatable({}, Account)
  Savings.__index = Savings
  function Savings:grow() self:deposit(self.balance) end
  return Account, Savings
end

describe("tram.share", function()
  it("leaves a class that is in a field as it is, and so does tram.freeze", function()
    local Account = classes()
    local methods = {}
    methods.__index = methods
    local Built = setmetatable({ __instanceDict = methods, subclasses = {} }, { __call = type })
    Built.subclasses[{}] = true -- no shared table could have that key
    for _, make in ipairs { tram.share, tram.freeze } do
      local t = make {
        setmetatable({ class = Account }, Account), setmetatable({ class = Built }, methods),
        data = { __index = "only a key" },
      }
      assert.is_true(t[1].class == Account and t[2].class == Built)
      assert.equal(tram.type(t), tram.type(t.data))
    end
  end)

  it("keeps writes to decoded JSON, and its null and empty objects", function()
    local json = require "dkjson"
    local state = tram.table()
    state.doc = tram.share(json.decode('{"hits":1,"none":null,"o":{},"a":[{"x":1}]}', 1, json.null))
    assert.is_true(finish(tram.spawn(function()
      state.doc.hits, state.doc.a[1].x, state.doc.a[2] = 2, 3, 4
      return state.doc.none == require("dkjson").null
    end)))
    assert.equal('{"hits":2,"none":null,"o":{},"a":[{"x":3},4]}',
                 json.encode(tram.snapshot(state.doc), { keyorder = { "hits", "none", "o", "a" } }))
  end)

  it("lets inherited methods change an object from several lanes", function()
    local _, Savings = classes()
    local account = object(Savings, { balance = 1 })
    account:grow()
    support.finish_each(support.spawn_each(3, function()
      for _ = 1, 200 do tram.atomic(account.deposit, account, 1) end
    end))
    assert.same({ 602, 1 }, { account.balance, tram.count(account) })
    assert.is_false(pcall(tram.atomic, function() account:grow(); error "undone" end))
    assert.equal(602, account.balance)
  end)

  it("works on Penlight's classes", function()
    local class = require "pl.class"
    local Animal = class()
    function Animal:_init(name) self.name = name end
    function Animal:__tostring() return self.name .. " says " .. self:sound() end
    local Dog = class(Animal)
    function Dog.sound() return "woof" end
    local dog = tram.share(Dog "Rex")
    assert.is_true(finish(tram.spawn(function()
      dog.name = "Fido"
      return dog:is_a(dog._base)
    end)))
    assert.equal("Fido says woof", tostring(dog))
  end)

  it_with_libraries("works on Penlight's lists, with the table library", function()
    local t = tram.share { list = require "pl.List" { 3, 1 } }
    finish(tram.spawn(function() t.list:append(2) end))
    tram.atomic(table.sort, t.list)
    assert.same({ "1,2,3", "{1,2,3}" }, { table.concat(t.list, ","), tostring(t.list) })
  end)

  it("keeps cycles, and gives objects of one class one metatable", function()
    local Account = classes()
    local a, b = setmetatable({}, Account), setmetatable({}, Account)
    a.other, b.other = b, a
    local shared, apart = tram.share(a), object(Account)
    for _, root in ipairs { shared, tram.snapshot(shared) } do
      assert.is_true(rawequal(root.other.other, root))
      assert.is_function(root.other.deposit)
      assert.equal(tram.getmetatable(root), tram.getmetatable(root.other))
    end
    assert.equal(tram.getmetatable(shared), tram.getmetatable(apart))
    Account.added = 1
    assert.equal(1, object(Account).added)
  end)

  it("returns a shared table as it is, and refuses what cannot be shared", function()
    local t = tram.table()
    assert.equal(t, tram.share(t))
    assert.matches("table expected, got number", error_of(tram.share, 1))
    assert.matches("table expected, got frozen", error_of(tram.share, tram.freeze {}))
    local bad = setmetatable({}, { co = coroutine.create(classes) })
    assert.matches("argument 1: %.a%[1%]: .*metatable.*co.* coroutine",
      error_of(tram.share, { a = { bad } }))
  end)

  it("finalizes nothing but the original", function()
    local count = tram.var(0)
    local original = setmetatable({}, { __gc = function() count:add(1) end })
    finish(tram.spawn(tram.getmetatable, tram.share(original)))
    tram.collect()
    assert.same({ 0, {} }, { count:get(), original })
  end)
end)

describe("a shared table's metatable", function()
  it("is set, read and removed", function()
    local t = tram.table()
    assert.is_nil(tram.getmetatable(t))
    assert.equal(t, tram.setmetatable(t, { __index = { x = 1 } }))
    assert.same({ 1, { __index = { x = 1 } } }, { t.x, finish(tram.spawn(tram.getmetatable, t)) })
    tram.setmetatable(t, nil)
    assert.same({}, { t.x, tram.getmetatable(t) })
    assert.equal(getmetatable(tram.table()), getmetatable(t))
  end)

  it("takes effect at once in a hot loop, whichever lane sets it", function()
    local t, sum = tram.table(), 0
    for round = 1, 6 do
      local metatable = round % 3 > 0 and { __index = { x = round }, __newindex = function() end }
      finish(tram.spawn(tram.setmetatable, t, metatable or nil))
      for _ = 1, 200 do
        t.y = 100
        sum, t.y = sum + (t.x or t.y), nil
      end
    end
    assert.equal(200 * (1 + 2 + 100 + 4 + 5 + 100), sum)
  end)

  it("is refused if wrong, or if the old one is protected", function()
    local t = object { __metatable = "mine" }
    assert.same({ "mine", "mine" }, { tram.getmetatable(t), getmetatable(t) })
    assert.matches("protected", error_of(tram.setmetatable, t, {}))
    assert.matches("nil or table expected", error_of(tram.setmetatable, t, 1))
    assert.matches("nil or table expected", error_of(tram.setmetatable, t))
    assert.matches("shared table expected", error_of(tram.setmetatable, {}, {}))
    assert.matches("table expected, got var", error_of(tram.getmetatable, tram.var()))
  end)

  it("is seen by its own transaction, and undone with it", function()
    local t, seen = tram.table(), nil
    assert.is_false(pcall(tram.atomic, function()
      tram.setmetatable(t, { __index = { x = 1 }, __len = function() return 9 end })
      seen = { t.x, #t }
      error "undone"
    end))
    assert.same({ { 1, 9 }, 0 }, { seen, #t, t.x, tram.getmetatable(t) })
  end)

  for name, is_ready in pairs {
    ["an absent key"] = function(t) return t.x end,
    ["the length"] = function(t) return #t > 0 end,
    ["its text"] = function(t) return tostring(t) == "text" end,
    ["itself"] = function(t) return tram.getmetatable(t) end,
    ["the table"] = function(t) return tram.getmetatable(t) or tram.await(t) end,
  } do
    it("wakes a transaction that waits on " .. name, function()
      local t = tram.table()
      local lane = support.sleeper(tram.atomic,
          function() return not not is_ready(t) or tram.retry() end)
      tram.setmetatable(t, { __index = { x = 1 }, __len = function() return 1 end,
                             __tostring = function() return "text" end })
      assert.is_true(finish(lane))
    end)
  end

  it("gives __index and __newindex only absent keys, whatever the key or value", function()
    local t = object({
      __index = function(self, key) return type(key) .. tram.rawget(self, "n"), "dropped" end,
      __newindex = function(self, key, value) tram.rawset(self, type(key), type(value)) end,
    }, { n = 1 })
    t.n, t[{}], t[1], t.new = 2, 1, coroutine.create(classes), {}
    assert.same({ n = 2, table = "number", number = "thread", string = "table" },
                setmetatable(tram.snapshot(t), nil))
    assert.same({ "string2", "table2" }, { t.absent, t[{}] })
  end)

  it("follows __index and __newindex to other shared tables", function()
    local behind = tram.table { x = 1 }
    local t = object { __index = behind, __newindex = behind }
    t.y = { z = 2 }
    assert.same({ 1, 2, 0 }, { t.x, behind.y.z, tram.count(t) })
    tram.setmetatable(behind, { __index = t })
    assert.matches("overflow", error_of(function() return t.absent end))
  end)

  it("is not asked for a key that is cleared during a loop", function()
    local t, visits = object({ __index = function() return "default" end }, { 1, 2 }), 0
    for _ in tram.pairs(t) do visits, t[2] = visits + 1, nil end
    assert.equal(1, visits)
  end)

  it("has __call, __len, __tostring and __pairs", function()
    local t = object({
      __call = function(self, ...) return self.n, select("#", ...), nil end,
      __len = function(self) return self.n end,
      __tostring = function(self) return "n=" .. self.n end,
      __pairs = function(self) return next, { copied = self.n } end,
    }, { n = 3 })
    assert.same({ 3, 2, n = 3 }, support.pack(t(nil, nil)))
    assert.same({ 3, "n=3", 3 }, { #t, tostring(t), (tram.atomic(t)) })
    local step, state = tram.pairs(t)
    assert.same({ "copied", 3 }, { step(state) })
    local bare = object({}, { 1 })
    assert.equal(1, #bare)
    for _, call in ipairs { tram.spawn, tram.atomic_defer } do
      assert.matches("function expected", error_of(call, tram.table()))
    end
    assert.matches("^tram.table: ", tostring(bare))
  end)

  for event, operator in pairs { add = "+", sub = "-", mul = "*", div = "/", mod = "%", pow = "^",
    concat = "..", idiv = "//", band = "&", bor = "|", bxor = "~", shl = "<<", shr = ">>" } do
    local apply = load("local a, b = ... return a " .. operator .. " b")
    -- The newest LuaJIT has bitwise operators, but no metamethods for them.
    if apply and pcall(apply, setmetatable({}, { ["__" .. event] = type }), 1) then
      it("has " .. operator .. " on either side", function()
        local metatable = { ["__" .. event] = function(a, b) return type(a) .. type(b) end }
        local t, bare = object(metatable), tram.table()
        assert.same({ "userdatanumber", "stringuserdata", "userdatauserdata", "userdatatable" },
          { apply(t, 1), apply("1", t), apply(bare, t), apply(bare, setmetatable({}, metatable)) })
        assert.matches("attempt to .* a tram.table value", error_of(apply, bare, 1))
        assert.matches("attempt to", error_of(apply, "1", bare))
      end)
    end
  end

  it("has comparisons, and shows Lua the class of both operands", function()
    local Number = {
      __eq = function(a, b) return getmetatable(a) == getmetatable(b) and a.n == b.n end,
      __lt = function(a, b) return a.n < b.n end,
      __le = function(a, b) return a.n <= b.n end,
      __unm = function(a) return setmetatable({ n = -a.n }, getmetatable(a)) end,
    }
    local one, same, two = object(Number, { n = 1 }), object(Number, { n = 1 }),
      object(Number, { n = 2 })
    assert.same({ true, false, true, false, true, false, 1 },
                { one == same, one == two, one < two, one > two, one <= same, two <= one,
                  (- -one).n })
    assert.is_false(one == tram.var())
    assert.matches("metatable_spec.lua:%d+: attempt to compare", error_of(function()
      return tram.table() < tram.table()
    end))
    assert.matches("attempt to call a tram.table", error_of(function() tram.table()() end))
  end)

  for event, use in pairs {
    __index = function(t) return t.absent end,
    __newindex = function(t) t.absent = 1; return 5 end,
    __call = function(t) return t() end,
    __len = function(t) return #t end,
    __add = function(t) return 1 + t end,
  } do
    it("parks only its task when " .. event .. " blocks", function()
      local queue = tram.queue()
      local t = object { [event] = function() return queue:take() end }
      tram.run(function()
        tram.go(function() queue:put(5) end)
        assert.same({ 5, 0 }, { use(t), #queue })
      end)
      assert.same({ nil, "timeout" }, { tram.within(0, use, t) })
    end)
  end

  it("leaves no object behind while its class lives on", function()
    local Account = classes()
    tram.collect()
    assert.is_true(support.stats_of(function()
      (function() object(Account, { balance = 0 }):deposit(1) end)()
      tram.collect()
    end).objects <= 0)
    assert.is_function(Account.deposit)
  end)

  it("is freed in a cycle that runs through it", function()
    local function make()
      local root = tram.table()
      local Class = { __index = function() return root end }
      root.list = tram.share { setmetatable({}, Class), setmetatable({}, Class) }
      assert(root.list[1].root == root)
    end
    tram.collect()
    assert.is_true(support.stats_of(function()
      for _ = 1, 50 do make() end
      tram.collect()
    end).objects <= 0)
  end)
end)
