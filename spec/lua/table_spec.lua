local tram = require "tram"
local support = require "spec.lua.support"

local error_of = support.error_of

-- LuaJIT's pairs, ipairs and table library take only plain tables.
local it_with_libraries = support.LUAJIT and function() end or it

local function range(count)
  local list = {}
  for i = 1, count do list[i] = i end
  return list
end

local function keys_of(shared)
  local keys = {}
  for key in tram.pairs(shared) do keys[#keys + 1] = key end
  return keys
end

describe("a shared table", function()
  it("starts empty, or with a copy of a table", function()
    local empty, plain = tram.table(), { 10, 20, x = "y" }
    local filled = tram.table(plain)
    plain.x = "changed"
    assert.same({ "table", 0, 0 }, { tram.type(empty), #empty, tram.count(empty) })
    assert.same({ {}, 2, 3 }, { keys_of(empty), #filled, tram.count(filled) })
    assert.same({ 10, 20, x = "y" }, tram.snapshot(filled))
  end)

  it("has no methods to get in the way of keys", function()
    local t = tram.table()
    for _, key in ipairs { "get", "count", "pairs", "__index", "__gc" } do assert.is_nil(t[key]) end
  end)

  it("holds false, and forgets a key that is set to nil", function()
    local t = tram.table { a = false, b = 1 }
    t.b, t.never = nil, nil
    assert.same({ 1, { a = false } }, { tram.count(t), tram.snapshot(t) })
  end)

  it("refuses bad arguments", function()
    assert.matches("table expected", error_of(tram.table, 3))
    assert.matches("metatable", error_of(tram.table, setmetatable({}, {})))
    for _, name in ipairs { "count", "pairs", "snapshot" } do
      assert.matches("table expected, got var", error_of(tram[name], tram.var()))
      assert.matches("shared table expected, got a plain one", error_of(tram[name], {}))
    end
  end)

  describe("has keys", function()
    it("of every kind, kept apart", function()
      local keys = {
        true, false, 0, 1, -1, 0.5, 1e300, -1e-300, 1 / 0, -1 / 0, 2 ^ 53, 2 ^ 62, 2 ^ 63, "", "1",
        "\0", "\0\0", "seven77", "eight888", ("long"):rep(99) .. "a", ("long"):rep(99) .. "b",
        tram.var(), tram.table(), debug.upvalueid(function() return range end, 1),
        rawget(math, "maxinteger"), rawget(math, "mininteger"),
      }
      local t, seen = tram.table(), {}
      for i, key in ipairs(keys) do t[key] = i end
      for key, i in tram.pairs(t) do
        assert.is_true(key == keys[i] and t[key] == i)
        seen[i] = i
      end
      assert.same(range(#keys), seen)
    end)

    it("in which a float is the integer that it equals", function()
      local t = tram.table()
      t[1.0], t[-0.0], t[2 ^ 62], t[-2 ^ 63] = "one", "zero", "large", "least"
      assert.same({ "one", "zero", "large", "least" },
                  { t[1], t[0], t[math.floor(2 ^ 62)], t[math.floor(-2 ^ 63)] })
      assert.equal("1", tostring(keys_of(t)[1]))
    end)

    it("that cannot be nil, NaN or anything that is copied", function()
      local t = tram.table()
      local function set(key) t[key] = 1 end
      assert.matches("index is nil", error_of(set, nil))
      assert.matches("index is NaN", error_of(set, 0 / 0))
      for _, key in ipairs { {}, set, io.stdout, coroutine.create(set) } do
        assert.matches("a " .. type(key) .. " cannot be the key", error_of(set, key))
        assert.is_nil(t[key])
      end
      assert.matches("cannot be the key", error_of(tram.table, { a = { [{}] = 1 } }))
      assert.same({ 0 }, { tram.count(t), t[nil], t[0 / 0] })
    end)

    it("in an order that depends on a seed", function()
      local plain = {}
      for i = 1, 100 do plain["key" .. i] = i end
      assert.are_not.same(keys_of(tram.table(plain)), keys_of(tram.table(plain)))
    end)
  end)

  describe("stores", function()
    it("plain tables as shared ones, so that nested writes are kept", function()
      local t = tram.table { a = { b = {} } }
      t.c = { d = {} }
      support.finish(tram.spawn(function() t.a.b.x, t.c.d.y = 1, 2 end))
      assert.same({ a = { b = { x = 1 } }, c = { d = { y = 2 } } }, tram.snapshot(t))
    end)

    it("cycles and repeated references, which a snapshot keeps", function()
      local plain, leaf = {}, {}
      plain.self, plain.left, plain.right, leaf.up = plain, leaf, leaf, plain
      local t = tram.table(plain)
      for _, root in ipairs { t, tram.snapshot(t) } do
        assert.is_true(root.self == root and root.left == root.right and root.left.up == root)
      end
      assert.equal("table", type(tram.snapshot(t).left))
    end)

    it("a table with a metatable as a copy, and other objects as they are", function()
      local queue = tram.queue()
      local t = tram.table { point = setmetatable({ x = 1 }, { __index = { y = 2 } }), q = queue }
      t.point.x = "lost"
      assert.same({ 1, 2 }, { t.point.x, t.point.y })
      assert.is_true(t.q == queue and tram.snapshot(t).q == queue)
    end)

    it("nothing of a value that cannot cross, and gives the path", function()
      local t = tram.table { key = "old" }
      assert.matches("%.a%[2%]%.co: this is a coroutine", error_of(function()
        t.key = { a = { 1, { co = coroutine.create(range) } } }
      end))
      assert.equal("old", t.key)
    end)

    it("1000 levels and not 1001, though a snapshot has no limit", function()
      local plain = {}
      for _ = 2, 1000 do plain = { plain } end
      local t = tram.table(plain)
      assert.matches("more than 1000 levels", error_of(tram.table, { plain }))
      for _ = 1, 5000 do t = tram.table { t } end
      local depth, level = 0, tram.snapshot(t)
      while level do depth, level = depth + 1, level[1] end
      assert.equal(6000, depth)
    end)
  end)

  it("keeps its first keys apart from those of its like, as they come and go", function()
    local records = tram.table()
    for i = 1, 300 do
      records[i] = { i, name = "a recurring name", ["a long key " .. i % 150] = i }
    end
    for i = 1, 300, 2 do
      local record = records[i]
      record.name, record[1], record[2], record.later = nil, nil, i, true
      record[1] = -i
    end
    for i = 1, 300 do
      local expected = i % 2 == 0 and { i, name = "a recurring name" } or { -i, i, later = true }
      expected["a long key " .. i % 150] = i
      assert.same({ expected, #expected }, { tram.snapshot(records[i]), #records[i] })
    end
  end)

  it("gives the same answers in a hot loop, which LuaJIT compiles", function()
    local values = { 0, -1, 0.5, 1e300, 1 / 0, true, false, "", "short", "a longer string",
                     ("long"):rep(500), tram.var(), tram.table(), tram.freeze {} }
    local keys = { 1, 2.5, 2 ^ 62, "key", "a longer key", true }
    local t, frozen = tram.table { key = 1 }, tram.freeze(values)
    local function check(i)
      local key, value = keys[i % #keys + 1], values[i % #values + 1]
      t[key] = value
      assert(t[key] == value and frozen[i % #frozen + 1] == value and #t == (key == 1 and 1 or 0))
      for found, held in tram.pairs(t) do assert(found == key and held == value) end
      t[key] = nil
      assert(t[key] == nil and t[0 / 0] == nil and frozen[-i] == nil and tram.count(t) == 0)
    end
    t.key = nil
    for i = 1, 3000 do
      check(i)
      tram.atomic(check, i)
    end
  end)

  it("has a length that follows a sequence up and down", function()
    local t = tram.table()
    for i = 1, 300 do t[#t + 1] = i end
    assert.same(range(300), keys_of(t))
    for i = 300, 101, -1 do t[i] = nil end
    for i = 100, 1, -1 do
      assert.equal(i, #t)
      t[i] = nil
    end
    assert.equal(0, #t)
  end)

  it("has a border even if every power of two is a key", function()
    local t = tram.table()
    for power = 0, 62 do t[2 ^ power], t[2 ^ power * 2 - 1] = true, true end
    assert.is_true(t[#t] and (#t + 1 <= #t or not t[#t + 1]))
  end)

  it_with_libraries("works with pairs, ipairs and the table library", function()
    local t, visited = tram.table { "d", "b" }, {}
    table.insert(t, "a")
    table.insert(t, 1, "c")
    tram.atomic(table.sort, t)
    assert.equal("a,b,c,d", table.concat(t, ","))
    assert.equal("b", table.remove(t, 2))
    for _, value in ipairs(t) do visited[#visited + 1] = value end
    for _, value in pairs(t) do visited[#visited + 1] = value end
    assert.same({ "a", "c", "d", "a", "c", "d" }, visited)
    assert.same({ "a", "a", "c" }, { table.unpack(table.move(t, 1, 2, 2)) })
  end)

  for where, run in pairs { ["in a transaction"] = tram.atomic, outside = function(f) f() end } do
    it("can be changed while it is iterated, " .. where, function()
      local t, visits = tram.table(range(200)), {}
      run(function()
        visits = {}
        for key, value in tram.pairs(t) do
          visits[#visits + 1] = value
          t[key], t[key + 1], t["new" .. key] = -value, nil, true
        end
      end)
      assert.same({ 100, 199, -199, 200 }, { #visits, visits[100], t[199], tram.count(t) })
    end)
  end

  it("agrees with a plain table under random changes, some of them undone", function()
    local t, model, undone = tram.table(), {}, 0
    math.randomseed(5)
    local function change(changes, filling)
      for _ = 1, math.random(20) do
        local key = math.random(400)
        if key > 200 then key = "a longer key " .. key end
        changes[key] = math.random() < filling and math.random(99)
        t[key] = changes[key] or nil
      end
    end
    for round = 1, 1000 do
      local changes, filling = {}, round % 500 < 250 and 0.9 or 0.05
      local count = tram.atomic(function()
        changes = {}
        change(changes, filling)
        pcall(tram.atomic, function()
          change({}, 0.5)
          undone = undone + 1
          error "undone"
        end)
        return tram.count(t)
      end)
      for key, value in pairs(changes) do model[key] = value or nil end
      for _ in pairs(model) do count = count - 1 end
      assert(count == 0 and (#t == 0 or model[#t]) and not model[#t + 1])
      if round % 50 == 0 then assert.same(model, tram.snapshot(t)) end
    end
    assert.is_true(undone >= 1000)
  end)
end)
