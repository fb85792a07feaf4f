-- A pool sends items in batches, and a function once. Neither may show in its results.
local tram = require "tram"
local support = require "spec.lua.support"

local finish, error_of = support.finish, support.error_of
local error, pcall, table, unpack = error, pcall, table, support.unpack

local function range(count)
  local list = {}
  for i = 1, count do list[i] = i end
  return list
end

describe("a long map", function()
  local pool
  before_each(function() pool = tram.pool(2) end)
  after_each(function() pool:close() end)

  it("keeps order and kinds, with holes for nil", function()
    local function result(n)
      return n % 4 == 0 and { n } or n % 4 == 1 and ("x"):rep(n % 50) or n % 4 == 2 and n / 4 or nil
    end
    local expected = {}
    for i = 1, 20000 do expected[i] = result(i) end
    assert.same(expected, pool:map(result, range(20000)))
  end)

  it("copies its function for each worker, and not for each item", function()
    local copies, memory = tram.var(0), {}
    pool:map(function() memory[1] = memory[1] or copies:add(1) end, range(3000))
    assert.is_true(copies:get() < 20) -- a worker that is left idle lets go of its copy
  end)

  it("gives each call its own copy of an item, and keeps each result as it was returned", function()
    local item, reused, items = { 0 }, {}, {}
    for i = 1, 3000 do items[i] = { i, item } end
    local results = pool:map(function(pair)
      pair[2][1] = pair[2][1] + pair[1]
      reused[1] = pair[2][1]
      return reused
    end, items)
    for i = 1, 3000 do assert.equal(i, results[i][1]) end
  end)

  it("runs neighbours side by side after many quick items", function()
    local pair = tram.barrier(2)
    assert.same(range(9000), pool:map(function(n)
      if n % 3000 == 1500 or n % 3000 == 1501 then pair:wait() end
      return n
    end, range(9000)))
  end)

  it("goes on past an item that waits for the last, even after a failure between", function()
    local last_ran = tram.promise()
    assert.matches("^broke\n", error_of(pool.map, pool, function(n)
      if n == 4000 then last_ran:join() end
      if n == 4001 then error("broke", 0) end
      if n == 9000 then last_ran:resolve() end
    end, range(9000)))
  end)

  it("raises the first failure while a later item is blocked", function()
    local begun, released = tram.promise(), tram.promise()
    assert.matches("^first\n", error_of(pool.map, pool, function(n)
      if n == 5000 then begun:join() error("first", 0) end
      if n == 5001 then error("second", 0) end
      if n == 5002 then begun:resolve() released:join() end
    end, range(9000)))
    released:resolve()
  end)

  it("runs no more than its backlog after a failure", function()
    local single, runs = tram.pool(1, 4), tram.var(0)
    error_of(single.map, single, function(n)
      if n >= 5000 then runs:add(1) end
      if n == 5000 then error "broke" end
    end, range(20000))
    single:close()
    assert.is_true(runs:get() <= 5)
  end)

  -- Under ThreadSanitizer too, where it covers claiming, giving way and failing.
  it("runs each item once, among other maps and jobs, and finds each first failure", function()
    local crowd, lanes = tram.pool(4, 3), {}
    for i = 1, 3 do
      lanes[i] = tram.spawn(function()
        local runs, list = tram.var(0), range(3000)
        local results = crowd:map(function(n) runs:add(1); return n end, list)
        local _, problem = pcall(crowd.map, crowd, function(n)
          if n >= 700 * i and n % 2 == 0 then error { n } end
        end, list)
        return runs:get(), table.concat(results) == table.concat(list), problem[1]
      end)
    end
    for i = 1, 100 do assert.equal(i, finish(crowd:submit(math.abs, -i))) end
    for i = 1, 3 do assert.same({ 3000, true, 700 * i }, { finish(lanes[i]) }) end
    crowd:close()
  end)

  it("runs no more than its backlog once its caller is cancelled", function()
    local small, late, reached, go = tram.pool(2, 4), tram.var(0), tram.var(), tram.var()
    local lane = tram.spawn(function()
      small:map(function(n)
        if n >= 20000 then late:add(1); reached:set(true); support.when_set(go) end
      end, range(50000))
    end)
    support.when_set(reached)
    lane:cancel()
    lane:join()
    go:set(true)
    small:close()
    assert.is_true(late:get() <= 2 + 4 + 1)
  end)

  local it_with_close = coroutine.close and it or function() end
  it_with_close("runs no more than its backlog once its caller's coroutine is closed", function()
    local small, late, reached, go = tram.pool(2, 4), tram.var(0), tram.var(), tram.var()
    local when_set = support.when_set
    tram.run(function()
      local caller
      tram.go(function()
        caller = coroutine.running()
        small:map(function(n)
          if n >= 20000 then late:add(1); reached:set(true); when_set(go) end
        end, range(50000))
      end)
      when_set(reached)
      assert(coroutine.close(caller))
    end)
    go:set(true)
    small:close()
    assert.is_true(late:get() <= 2 + 4 + 1)
  end)

  it("lets a job pass when its items turn slow", function()
    local small, late, passed = tram.pool(1, 4), tram.var(0), tram.var(false)
    local lane = tram.spawn(function()
      small:map(function(n)
        if n >= 20000 and not passed:get() then late:add(1); tram.sleep(0.002) end
      end, range(50000))
    end)
    tram.atomic(function() if late:get() == 0 then tram.retry() end end)
    finish(small:submit(passed.set, passed, true))
    finish(lane)
    small:close()
    assert.is_true(late:get() < 2000)
  end)

  it("runs the items before one that cannot cross, and prefers their failure", function()
    local list, runs = range(3000), tram.var(0)
    list[2001] = coroutine.create(error)
    assert.matches("item 2001", error_of(pool.map, pool, function() runs:add(1) end, list))
    assert.equal(2000, runs:get())
    assert.same({ 1900 },
                error_of(pool.map, pool, function(n) if n == 1900 then error { n } end end, list))
  end)

  it("keeps what an item has in common with its function", function()
    local a, b, getmetatable = {}, {}, getmetatable
    local weights = { [a] = 1, [b] = 2 }
    local function weigh(x) return weights[x[1]] or 0 end
    assert.same({ 1, 0, 2, 1 }, pool:map(weigh, { { a }, { {} }, { b }, { a } }))
    assert.same({ true, false }, pool:map(function(x) return x == a end, { a, b }))
    assert.same({ true }, pool:map(function(x) return getmetatable(x).__index == a end,
                                   { setmetatable({}, { __index = a }) }))
    local count = 0
    assert.same({ 1 }, pool:map(function(bump) bump(); return count end,
                                { function() count = count + 1 end }))
  end)

  describe("of objects whose class its function refers to", function()
    -- Outside busted's environment. `copies` counts those of the function.
    local function fixture()
      return assert(load [[
        local copies = ...
        local Even, Odd, memory, items = { DONE = {} }, {}, {}, {}
        Even.__index, Odd.__index = Even, Odd
        function Even:kind() return Even end
        function Odd:kind() return Odd end
        for i = 1, 3000 do items[i] = setmetatable({ i }, i % 2 == 0 and Even or Odd) end
        return function(item)
          memory[1] = memory[1] or copies:add(1)
          return item:kind() == (item[1] % 2 == 0 and Even or Odd)
            and (not item.state or item.state == Even.DONE)
        end, items, Even
      ]])
    end

    local function assert_all(results)
      for i = 1, 3000 do assert.is_true(results[i]) end
    end

    it("does not copy the function for each", function()
      local copies = tram.var(0)
      local check, items = fixture()(copies)
      assert_all(pool:map(check, items))
      assert.is_true(copies:get() < 100)
    end)

    it("keeps a table that an item has in common with the class", function()
      local check, items, Even = fixture()(tram.var(0))
      for i = 100, 3000, 100 do items[i].state = Even.DONE end
      assert_all(pool:map(check, items))
    end)

    it("keeps the class in common when that changes on the way", function()
      local check, items, Even = fixture()(tram.var(0))
      for i = 100, 3000, 100 do items[i] = nil end
      local list = setmetatable({}, { __index = function(_, i)
        if i % 100 == 0 then Even.made = i end
        return items[i] or setmetatable({ i }, Even)
      end, __len = function() return 3000 end })
      if not support.LUAJIT then assert_all(pool:map(check, list)) end -- it has no __len there
    end)
  end)

  for kind, metatable in pairs {
    ["an __index function"] = "{ __index = function() end }",
    ["an operator"] = "{ __lt = function(a, b) return a[1] < b[1] end }",
    ["nothing"] = "{}",
  } do
    it("does not copy its function for each item whose metatable it has, with " .. kind, function()
      local copies = tram.var(0)
      local check, items = assert(load(([[
        local copies, metatable, memory, items = ..., %s, {}, {}
        local other = setmetatable({}, metatable)
        for i = 1, 1000 do items[i] = setmetatable({ i }, metatable) end
        return function(item)
          memory[1] = memory[1] or copies:add(1)
          getmetatable(other).latest = item[1]
          return getmetatable(item) == getmetatable(other)
        end, items
      ]]):format(metatable)))(copies)
      local results = pool:map(check, items)
      for i = 1, 1000 do assert.is_true(results[i]) end
      assert.is_true(copies:get() < 100)
    end)
  end

  describe("of objects whose classes hold a large table", function()
    -- In a state that has used no tasks.
    local function check(source)
      assert.same({ 0, "", "" }, { support.run_script([[
        local tram = require "tram"
        local pool, names, items = tram.pool(2), { marker = {} }, {}
        for i = 1, 300 do names[i] = i end
        local function new_class(names)
          local Class = {}
          Class.__index = Class
          function Class:names() return names end
          return Class
        end
        local Class = new_class(names)
        for i = 1, 300 do items[i] = setmetatable({ i }, Class) end
        local function first_name(item) return item:names()[1] end
        local function assert_all(f)
          local results = pool:map(f, items)
          for i = 1, #items do assert(results[i], i) end
        end
        assert_all(first_name)
      ]] .. source) })
    end

    it("sends a change that was made since the last map", function()
      check [[names[1] = "new"; assert_all(function(item) return first_name(item) == "new" end)]]
    end)

    it("sends a change that the list makes", function()
      check [[
        local list = setmetatable({}, { __len = function() return 300 end, __index = function(_, i)
          names[1] = i - i % 50
          return items[i]
        end })
        for i, name in ipairs(pool:map(first_name, list)) do assert(name == i - i % 50) end
      ]]
    end)

    it("sends a change that another task makes", function()
      check [[
        local reached, changed, narrow = tram.promise(), tram.promise(), tram.pool(1, 1)
        for i = 301, 9000 do items[i] = items[300] end
        tram.run(function()
          tram.go(function() reached:join(); names[1] = "new"; changed:resolve() end)
          assert(narrow:map(function(item)
            if item[1] == 5 then reached:resolve(); changed:join() end
            return first_name(item)
          end, items)[9000] == "new")
        end)
      ]]
    end)

    it("keeps what the class has in common with an item", function()
      check [[
        for i = 50, 300, 50 do items[i].marker = names.marker end
        assert_all(function(item) return not item.marker or item.marker == item:names().marker end)
      ]]
    end)

    it("keeps what two classes that arrive together have in common", function()
      check [[
        local Other = new_class(names)
        for _ = 1, 3 do pool:map(first_name, { setmetatable({}, Other) }) end
        for i = 1, 300 do items[i].other = setmetatable({}, Other) end
        pool = tram.pool(1)
        assert_all(function(item) return item.other:names() == item:names() end)
      ]]
    end)
  end)

  it("undoes assignments to upvalues after each item", function()
    local count, last = 0, nil
    local function bump() count = count + 1; return count end
    assert.same({ 1, 1, 1, 1, 1 }, pool:map(function(n)
      local before = last
      last = n
      return before or bump()
    end, range(5)))
  end)

  it("names the item whose result cannot cross", function()
    local create = coroutine.create
    assert.matches("^the result of item 777: .co is a coroutine", error_of(pool.map, pool,
      function(n) return { co = n == 777 and create(function() end) } end, range(1000)))
  end)

  it("names an item that cannot cross, and reads a shared table", function()
    assert.matches("^[^:]*pool_batch_spec.lua:%d+: item 3: .co is a coroutine", error_of(function()
      pool:map(type, { 1, 2, { co = coroutine.create(type) } })
    end))
    assert.same({ 1, 2 }, pool:map(math.abs, tram.table { -1, -2 }))
  end)
end)

describe("a function that is submitted again and again", function()
  local pool
  before_each(function() pool = tram.pool(1) end)
  after_each(function() pool:close() end)

  -- Outside busted's environment, which would be copied with each function.
  local function compile(source) return assert(load(source))() end
  local function run(...) return finish(pool:submit(...)) end

  it("arrives with its upvalues as they are at each submit", function()
    local get, set = compile [[
      local value
      local function inner() return value end
      return function() return inner() end, function(new) value = new end
    ]]
    local values = { 1, 1.0, 0.0, tonumber "-0.0", "a", false, 2 }
    for round = 1, 100 do
      local value = values[round % #values + 1]
      set(value)
      for _ = 1, round % 3 * 20 + 1 do assert.equal(tostring(value), tostring(run(get))) end
    end
  end)

  it("keeps nothing of what an earlier job did to them", function()
    local count, append = compile [[
      local n, list = 0, {}
      return function() n = n + 1 return n end, function() list[#list + 1] = 1 return #list end
    ]]
    for _ = 1, 100 do assert.same({ 1, 1 }, { run(count), run(append) }) end
  end)

  it("shares no upvalue with the closures that earlier jobs left", function()
    local make, use = compile [[
      local n = 0
      return function(name) _G[name] = function() n = n + 1; return n end end,
             function() a(); a(); return b() end
    ]]
    for _, name in ipairs { "a", "a", "b" } do run(make, name) end
    assert.equal(1, run(use))
  end)

  it("looks up again what it holds by name", function()
    local job, replace = compile [[
      local rep = string.rep
      return function() return rep("a", 2) end,
             function() string.rep = function() return "new" end end
    ]]
    assert.equal("aa", run(job))
    run(replace)
    assert.equal("new", run(job))
  end)

  it("is not taken for another of the same line", function()
    local pick = compile [[
      return function(i) return ({ function() return 0 end, function() return 1 end })[i + 1] end
    ]]
    for i = 1, 200 do assert.equal(i % 2, run(pick(i % 2))) end
  end)

  it("gets any number and kind of arguments", function()
    local echo = compile "return function(...) return ... end"
    for _, list in ipairs {
      support.pack(), support.pack(nil), support.pack(1, nil, false, 0.5, nil),
      support.pack(1, 1e300, 2 ^ 62), support.pack(1, "two", { 3 }), support.pack(unpack(range(9))),
    } do
      assert.same(list, support.pack(run(echo, unpack(list, 1, list.n))))
    end
  end)

  it("still shares its upvalues with its arguments", function()
    local check, bump, is_same, object = compile [[
      local n, object = 0, {}
      return function(holder) holder.bump() return n end, function() n = n + 1 end,
             function(other) return other == object end, object
    ]]
    for _ = 1, 50 do
      assert.same({ 1, true }, { run(check, { bump = bump }), run(is_same, object) })
    end
    assert.same({ 3, 4 }, { run(unpack, { 3, 4 }) })
  end)
end)
