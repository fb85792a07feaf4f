local tram = require "tram"
local support = require "spec.lua.support"

local error_of, finish = support.error_of, support.finish

describe("a frozen table", function()
  it("is a copy that reads like a shared table, with no transaction", function()
    local plain = { 10, 20.5, "a long string", inner = { flag = false }, ["a long key"] = "short" }
    local frozen, expected = tram.freeze(plain), tram.snapshot(tram.table(plain))
    plain.inner.flag = true
    assert.equal(0, support.stats_of(function()
      assert.same({ "frozen", "frozen", 3, 5, 20.5, "a long string", "short", false },
        { tram.type(frozen), tram.type(frozen.inner), #frozen, tram.count(frozen), frozen[2.0],
          frozen[3], frozen["a long key"], frozen.inner.flag })
      assert.same({}, { frozen[0], frozen[4], frozen[-1], frozen.absent, frozen[{}], frozen[nil] })
      for key, value in tram.pairs(frozen) do assert.equal(frozen[key], value) end
    end).commits)
    assert.same(expected, tram.snapshot(frozen))
  end)

  it("is made from a shared table with no effect of __gc or __mode", function()
    local finalized = tram.var(0)
    local Weak = { __mode = "v", __gc = function() finalized:add(1) end }
    Weak.__index = Weak
    local plain, held = setmetatable({}, Weak), {}
    for i = 1, 20000 do
      held[i] = { i }
      plain[i] = held[i]
    end
    local shared = tram.share(plain)
    setmetatable(plain, nil)
    for _ = 1, 5 do
      local frozen = tram.freeze(shared)
      assert.equal(#held, tram.count(frozen))
      assert.equal(Weak, tram.getmetatable(frozen))
    end
    collectgarbage()
    collectgarbage()
    assert.equal(0, finalized:get())
  end)

  it("is made of every shared table in one, even one that looks like a class", function()
    local prototype = tram.table { describe = type }
    prototype.__index = prototype
    prototype.part = tram.setmetatable(tram.table(), { __index = { inherited = 1 } })
    local frozen = tram.freeze(tram.table { prototype = prototype }).prototype
    assert.same({ "frozen", 1 }, { tram.type(frozen), frozen.part.inherited })
    assert.is_nil(tram.getmetatable(frozen))
  end)

  it("refuses every change", function()
    local frozen = tram.freeze { inner = setmetatable({}, { __newindex = function() end }) }
    assert.matches("frozen_spec.lua:%d+: attempt to change a frozen",
      error_of(function() frozen.inner.x = 1 end))
    assert.matches("frozen", error_of(tram.rawset, frozen, 1, 1))
    assert.matches("frozen", error_of(tram.setmetatable, frozen, {}))
    assert.matches("got frozen", error_of(tram.atomic, tram.await, frozen))
  end)

  it("refuses what cannot cross, and gives the path", function()
    assert.matches("table expected, got string", error_of(tram.freeze, "text"))
    assert.matches("%.a%[1%]: this is a coroutine",
      error_of(tram.freeze, { a = { coroutine.create(finish) } }))
    assert.matches("cannot be the key", error_of(tram.freeze, { [{}] = 1 }))
    local deep = {}
    for _ = 1, 1000 do deep = { deep } end
    assert.matches("more than 1000 levels", error_of(tram.freeze, deep))
    assert.equal(1, #tram.freeze(deep[1]))
  end)

  it("has its sequence first and in order, however that was built", function()
    local plain, keys = { x = 0, [102] = 0 }, {}
    for i = 100, 1, -1 do plain[i] = i end
    local frozen = tram.freeze(plain)
    for key in tram.pairs(frozen) do keys[#keys + 1] = key end
    for i = 1, 100 do assert.equal(i, keys[i]) end
    assert.same({ 100, 102 }, { #frozen, #keys })
  end)

  for _, size in ipairs { 0, 1, 31, 32, 33, 5000 } do
    it("finds each of " .. size .. " keys of every kind, as a shared table does", function()
      local plain = {}
      for i = 1, size do
        local keys = { i * 7, i + 0.5, ("k"):rep(i % 9) .. i,
          "the same start " .. i .. " and end too", 2 ^ 62 + i * 4096, i * 1e200 }
        plain[keys[i % #keys + 1]] = i
      end
      for _, t in ipairs { tram.freeze(plain), tram.table(plain) } do
        for key, value in pairs(plain) do assert(t[key] == value) end
        assert.same({ size, plain },
          { tram.count(t), tram.snapshot(t), t["the same start 0 and end too"] })
      end
    end)
  end

  it("keeps cycles, and is one value wherever it has been", function()
    local plain = { leaf = {} }
    plain.again, plain.leaf.up = plain.leaf, plain
    local frozen = tram.freeze(plain)
    local queue, var, shared = support.queue_of { { frozen.leaf } }, tram.var(frozen.leaf),
      tram.table { frozen.leaf }
    local from_lane = finish(tram.spawn(function() return frozen.leaf.up.again end))
    for _, leaf in ipairs { queue:take()[1], var:get(), shared[1], from_lane,
      tram.freeze(frozen).again } do
      assert.is_true(rawequal(leaf, frozen.leaf))
    end
    local copy = tram.snapshot(shared)[1]
    assert.is_true(type(copy) == "table" and copy.up.again == copy)
  end)

  it("holds functions, objects and metatables", function()
    local json, counter, shared = require "dkjson", tram.var(0), tram.table()
    local Point = { __index = { norm = function(self) return self.x * self.x end },
      __len = function() return 2 end }
    local frozen = tram.freeze { add = function() return counter:add(1) end, shared = shared,
      [counter] = "key", point = setmetatable({ x = 3 }, Point), none = json.null }
    finish(tram.spawn(function() frozen.shared.x = frozen.add() + frozen.point:norm() end))
    assert.same({ 10, "key", 2 }, { shared.x, frozen[counter], #frozen.point })
    assert.equal(json.null, frozen.none)
    assert.equal(9, tram.snapshot(frozen).point:norm())
  end)

  it("is made from a shared table as it is now", function()
    local shared = tram.table { inner = { n = 1 } }
    local frozen = tram.freeze(shared)
    shared.inner.n = 2
    assert.same({ "frozen", 1 }, { tram.type(frozen.inner), frozen.inner.n })
  end)

  it("takes a graph that is wide, however it is walked", function()
    local rows = {}
    for y = 1, 60 do
      rows[y] = {}
      for x = 1, 60 do
        rows[y][x] = { left = rows[y][x - 1], up = y > 1 and rows[y - 1][x] or nil }
      end
    end
    local frozen = tram.freeze(rows)
    assert.equal(frozen[59][59], frozen[60][60].left.up)
  end)

  it("lets a part outlive the whole, and is freed with its cycles", function()
    local part = tram.freeze { { "a long string" } }[1]
    local function make()
      local ring, shared, key = { {} }, tram.table(), tram.var()
      ring[1].up = ring
      shared.frozen = tram.freeze { { { shared } } }
      key:set(tram.freeze { { [key] = true } })
      assert(tram.freeze(ring)[1].up)
    end
    tram.collect()
    assert.is_true(support.stats_of(function()
      for _ = 1, 50 do make() end
      tram.collect()
    end).objects <= 0)
    assert.equal("a long string", part[1])
  end)
end)
