-- Classes that a script defines keep their identity between lanes.
local tram = require "tram"
local support = require "spec.lua.support"
local getmetatable, pairs, setmetatable = getmetatable, pairs, setmetatable
local collectgarbage, table = collectgarbage, table

local function copy(value) return tram.var(value):get() end

local function new_class()
  local Class = {}
  Class.__index = Class
  function Class:name() return "first " .. self.id end
  return Class
end

-- A lane that stays. `ask(f, value)` is f(value, notes) there, where `f` and `value` cross apart,
-- and `notes` is a table of its own.
local function new_peer()
  local requests, replies = tram.queue(), tram.queue()
  local lane = tram.spawn(function()
    local notes = {}
    for f in requests:each() do replies:put { f(requests:take()[1], notes) } end
  end)
  -- A lane that is still in a call would delay the freeing that a later test counts on.
  finally(function()
    requests:close()
    support.finish(lane)
  end)
  return function(f, value)
    requests:put_all { f, { value } }
    return support.unpack(assert(replies:take(support.PATIENCE)))
  end
end

local function echo(value) return value end

-- A class is sent in one way when it is new, and in another once it has been seen not to change.
local function again_and_again(f)
  for round = 1, 4 do f(round) end
end

describe("an object of a script's class", function()
  local styles = {
    ["that is its own __index"] = function()
      local Class = new_class()
      return function() return setmetatable({}, Class) end,
        function(object) return getmetatable(object) == Class end
    end,
    ["that has a separate table of methods"] = function()
      local methods = { name = function() end }
      local metatable = { __index = methods }
      return function() return setmetatable({}, metatable) end,
        function(object) return getmetatable(object) == metatable end
    end,
    ["that makes a metatable for each"] = function()
      local methods = { name = function() end }
      return function() return setmetatable({}, { __index = methods }) end,
        function(object) return getmetatable(object).__index == methods end, "unshared"
    end,
    ["that has only operators"] = function()
      local Vector = {}
      function Vector.__add() return setmetatable({}, Vector) end
      return Vector.__add, function(object) return getmetatable(object + object) == Vector end
    end,
    ["that counts its objects"] = function()
      local Class = new_class()
      return function()
        Class.count = (Class.count or 0) + 1
        return setmetatable({}, Class)
      end, function(object) return getmetatable(object) == Class end, "unshared"
    end,
    ["that is only a mark"] = function()
      local Mark = { __name = "Mark" }
      return function() return setmetatable({}, Mark) end,
        function(object) return getmetatable(object) == Mark end
    end,
    ["that each names in a field"] = function()
      local dictionary = new_class()
      local Class = setmetatable({ __dictionary = dictionary }, { __call = function(self)
        return setmetatable({ class = self }, self.__dictionary)
      end })
      return Class, function(object) return object.class == Class end
    end,
    ["of Penlight's, with a base"] = function()
      local Base = require "pl.class" ()
      local Derived = require "pl.class" (Base)
      return Derived, function(object) return object:is_a(Base) and object:is_a(Derived) end
    end,
  }

  for name, style in pairs(styles) do
    it(name .. " is of it when it comes back, and shares it meanwhile", function()
      local new, is_of_class, is_unshared = style()
      local ask = new_peer()
      again_and_again(function()
        assert.is_true(is_of_class(copy(new())))
        assert.is_true(is_of_class(ask(echo, new())))
        assert.is_true(is_of_class(ask(echo, { new(), new() })[2]))
        assert.is_true(ask(function(object, notes)
          collectgarbage()
          notes.first = notes.first or object
          return is_unshared ~= nil or getmetatable(object) == getmetatable(notes.first)
        end, new()))
      end)
    end)
  end

  it("is of the class that the receiver's functions refer to, and may be made there", function()
    local Class, objects, made = new_class(), tram.queue(), tram.queue()
    tram.spawn(function()
      for object in objects:each() do
        made:put(setmetatable({ same = getmetatable(object) == Class }, Class))
      end
    end)
    again_and_again(function()
      objects:put(setmetatable({}, Class))
      local object = made:take()
      assert.is_true(object.same and getmetatable(object) == Class)
    end)
    objects:close()
  end)

  it("keeps its class by way of a third lane", function()
    local Class, first, second = new_class(), tram.queue(), tram.queue()
    local home = tram.queue()
    for from, to in pairs { [first] = second, [second] = home } do
      tram.spawn(function() for object in from:each() do to:put(object) end; to:close() end)
    end
    again_and_again(function()
      first:put(setmetatable({}, Class))
      assert.is_true(getmetatable(home:take()) == Class)
    end)
    first:close()
  end)

  it("keeps its class though a lane has used a method's upvalue", function()
    local Class, calls, ask = new_class(), 0, new_peer()
    function Class.count() calls = calls + 1; return calls end
    again_and_again(function(round)
      local object, count = ask(function(it) return it, it.count() end, setmetatable({}, Class))
      assert.same({ true, round, 0 }, { getmetatable(object) == Class, count, calls })
    end)
  end)
end)

describe("a class that has changed", function()
  it("arrives changed, however that came about", function()
    local Base, Class, suffix, ask = new_class(), new_class(), "", new_peer()
    setmetatable(Class, Base)
    Class.options = { level = 1 }
    function Class.report(self)
      return table.concat({ self:name(), suffix, Class.options.level, self.extra }, " ")
    end
    for _, change in ipairs {
      function() end,
      function() function Class.name() return "second" end end,
      function() suffix = "upvalue" end,
      function() Class.options.level = 2 end,
      function() Class.options.level = 2.5 end,
      function() Class.extra = "added" end,
      function() Class.extra = nil end,
      function() Base.extra = "inherited" end,
      function() Class.name = nil end,
      function() setmetatable(Class, new_class()) end,
    } do
      change()
      collectgarbage()
      again_and_again(function()
        local object = setmetatable({ id = 7 }, Class)
        assert.equal(object:report(), ask(function(it) return it:report() end, object))
      end)
    end
  end)

  it("in another lane arrives changed, and leaves the original as it was", function()
    local methods, ask = { name = function() return "first" end }, new_peer()
    local metatable = { __index = methods }
    local object = ask(function(it)
      getmetatable(it).__index.name = function() return "second" end
      return it
    end, setmetatable({}, metatable))
    assert.same({ "second", "first" }, { object.name(), methods.name() })
  end)

  it("leaves alone what the receiver has made of an earlier version", function()
    local Class, ask = new_class(), new_peer()
    ask(function(it, notes) notes.class = getmetatable(it); notes.class.level = "debug" end,
      setmetatable({}, Class))
    Class.count = 1
    assert.same({ "debug", 1 }, {
      ask(function(it, notes) return notes.class.level, it.count end, setmetatable({}, Class)) })
  end)

  it("no longer holds an object that it has dropped", function()
    local Class = new_class()
    tram.collect()
    local before = tram.stats().objects
    Class.queue = tram.queue()
    again_and_again(function() copy(setmetatable({}, Class)) end)
    Class.queue = nil
    tram.collect()
    assert.is_true(tram.stats().objects <= before)
  end)

  it("is not changed back by an older message", function()
    local Class, ask = new_class(), new_peer()
    local older = tram.var(setmetatable({}, Class))
    Class.version = 2
    assert.equal(2, ask(function(it)
      older:get()
      return it.version
    end, setmetatable({}, Class)))
  end)
end)

describe("a message with a class in it", function()
  it("keeps a table that they have in common", function()
    local Class, ask = new_class(), new_peer()
    Class.DONE = {}
    function Class:is_done() return self.state == Class.DONE end
    again_and_again(function()
      assert.is_false(ask(function(it) return it:is_done() end, setmetatable({}, Class)))
    end)
    local done = setmetatable({ state = Class.DONE }, Class)
    assert.is_true(ask(function(it) return it:is_done() end, done))
    assert.is_true(copy(done):is_done())
  end)

  it("keeps what the class knows of the object", function()
    local Class, private, ask = new_class(), setmetatable({}, { __mode = "k" }), new_peer()
    function Class:secret() return private[self] end
    again_and_again(function() copy(setmetatable({}, Class)) end)
    again_and_again(function(round)
      local object = setmetatable({}, Class)
      private[object] = round
      assert.equal(round, copy(object):secret())
      assert.equal(round, ask(function(it) return it:secret() end, object))
    end)
  end)

  it("keeps an upvalue that they have in common", function()
    local First, Second, count, ask = new_class(), new_class(), 0, new_peer()
    function First.add() count = count + 1 end
    function Second.count() return count end
    again_and_again(function()
      assert.equal(1, ask(function() First.add(); return count end))
      copy { setmetatable({}, First), setmetatable({}, Second) }
    end)
    assert.equal(1, support.finish(tram.spawn(function(pair)
      pair[1].add()
      return pair[2].count()
    end, { setmetatable({}, First), setmetatable({}, Second) })))
  end)

  it("keeps nothing alive once it and the class are gone", function()
    assert.equal(0, support.leaks_of(function()
      local Class, queue = new_class(), tram.queue()
      function Class.queue() return queue end
      for _ = 1, 4 do queue:put(setmetatable({}, Class)) end
      tram.collect()
    end))
  end)
end)

describe("a metatable that holds one object's data", function()
  for name, make in pairs {
    ["in a table"] = function(data) return { __index = data, __newindex = data } end,
    ["beside a function"] = function(data)
      data.on_change = tram.now
      return { __index = data, __newindex = data }
    end,
    ["in a string"] = function()
      local text = "1"
      return { __index = function() return #text end, __newindex = function() text = "22" end }
    end,
    ["in an upvalue"] = function(data)
      return { __index = function(_, key) return data[key] end,
        __newindex = function(_, key, value) data[key] = value end }
    end,
  } do
    it(name .. " is copied each time", function()
      local proxy = setmetatable({}, make { x = 1 })
      again_and_again(function()
        copy(proxy).x = 2
        assert.equal(1, proxy.x)
      end)
    end)
  end
end)

describe("a value that only looks like a class", function()
  it("has in a var what was committed, and nothing else", function()
    local account = { balance = 10, deposit = function() end }
    account.__index = account
    local var = tram.var(account)
    pcall(tram.atomic, function() var:get().balance = 0; error "undone" end)
    assert.equal(10, var:get().balance)
    support.finish(tram.spawn(var.update, var, function(it) it.balance = 11; return it end))
    assert.equal(11, var:get().balance)
  end)
end)

describe("a graph that is deep only by the long way", function()
  local function grid(size, class)
    local cells = {}
    for i = 1, size * size do cells[i] = setmetatable({ id = i }, class) end
    for i, cell in ipairs(cells) do
      cell.left, cell.right = (i - 1) % size > 0 and cells[i - 1], i % size > 0 and cells[i + 1]
      cell.up, cell.down = cells[i - size], cells[i + size]
    end
    return cells[1]
  end

  it("crosses whole, with its classes", function()
    for _, class in ipairs { false, new_class() } do
      local row, seen = copy(grid(150, class or nil)), 0
      while row do
        local cell = row
        while cell do
          seen = seen + 1
          assert(cell.id == seen and getmetatable(cell) == (class or nil))
          assert(not cell.right or cell.right.left == cell)
          cell = cell.right
        end
        row = row.down
      end
      assert.equal(150 * 150, seen)
    end
  end)

  it("may be a long chain whose links are listed too", function()
    local links = {}
    for i = 5000, 1, -1 do links[i] = { next = links[i + 1] } end
    local got = copy(links)
    assert.is_true(got[4999].next == got[5000])
  end)

  it("may be of functions", function()
    local steps = { function() return 1 end }
    for i = 2, 3000 do
      local before = steps[i - 1]
      steps[i] = function() return before end
    end
    local list = {}
    for i = 1, #steps do list[i] = steps[#steps + 1 - i] end
    local got = copy(list)
    assert.is_true(got[1]() == got[2] and got[#got]() == 1)
  end)

  it("is plain data still, though it holds a module", function()
    local corner = grid(100)
    package.loaded.settings_of_the_grid = { level = 1 }
    finally(function() package.loaded.settings_of_the_grid = nil end)
    corner.settings = package.loaded.settings_of_the_grid
    assert.equal(1, support.finish(tram.spawn(function(v) return v:get().settings.level end,
      tram.var(corner))))
  end)

  it("is still refused for what cannot cross", function()
    local links = {}
    for i = 5000, 1, -1 do links[i] = { next = links[i + 1] } end
    links[5000].bad = coroutine.create(print)
    assert.matches(".bad is a coroutine", support.error_of(tram.var, links), 1, true)
  end)
end)
