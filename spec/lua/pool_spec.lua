local tram = require "tram"
local support = require "spec.lua.support"

local error, pcall, select, setmetatable, require = error, pcall, select, setmetatable, require
local finish, error_of, PATIENCE = support.finish, support.error_of, support.PATIENCE

local function double(n) return 2 * n end

local function range(count)
  local list = {}
  for i = 1, count do list[i] = i end
  return list
end

-- Occupies a worker. Returns the job's promise, and the function that lets it end.
local function occupy(pool)
  local started, released = tram.var(), tram.var()
  local promise = pool:submit(function()
    started:set(true)
    return support.when_set(released)
  end)
  support.when_set(started)
  return promise, function() released:set(true) end
end

describe("a pool", function()
  local pool

  local function replace(...)
    pool:close()
    pool = tram.pool(...)
  end

  before_each(function() pool = tram.pool(2) end)
  after_each(function() pool:close() end)

  it("passes arguments and results, nils too", function()
    local promise = pool:submit(function(...) return select("#", ...), ... end, nil, "b", nil)
    assert.same({ "pool", "promise" }, { tram.type(pool), tram.type(promise) })
    assert.same({ n = 5, true, 3, nil, "b", nil }, support.pack(promise:join(PATIENCE)))
  end)

  it("runs as many jobs at once as it has workers, and no more", function()
    local _, release_first = occupy(pool)
    local _, release_second = occupy(pool)
    local third = pool:submit(double, 4)
    assert.same({ nil, "timeout" }, { third:join(support.BRIEF) })
    release_first()
    assert.equal(8, finish(third))
    release_second()
  end)

  it("has a worker for each processor by default", function()
    local _, output = support.shell "nproc || sysctl -n hw.ncpu"
    replace()
    assert.equal(tram.processors(), #pool.workers)
    assert.is_true(tram.processors() <= tonumber(output))
  end)

  it("blocks a submitter while its backlog is full", function()
    replace(1, 2)
    local _, release = occupy(pool)
    pool:submit(double, 1)
    pool:submit(double, 2)
    assert.same({ nil, "timeout" }, { tram.within(0, pool.submit, pool, double, 3) })
    local submitter = support.sleeper(pool.submit, pool, double, 4)
    release()
    assert.equal(8, finish(finish(submitter)))
  end)

  it("refuses bad arguments", function()
    assert.matches("size must be at least 1", error_of(tram.pool, 0))
    assert.matches("backlog must be at least 1", error_of(tram.pool, 1, 0))
    assert.matches("number expected", error_of(tram.pool, "many"))
    assert.matches("function expected, got nil", error_of(pool.submit, pool))
    assert.matches("pool expected, got function", error_of(pool.submit, double))
    assert.matches("table expected, got number", error_of(pool.map, pool, double, 3))
    assert.matches("atomic_defer", error_of(tram.atomic, tram.pool))
    assert.matches("pool_spec.lua:%d+: argument 2: .co is a coroutine", error_of(function()
      pool:submit(double, { co = coroutine.create(double) })
    end))
  end)

  describe("in a transaction", function()
    it("submits only if that commits", function()
      local runs = tram.var(0)
      error_of(tram.atomic, function()
        pool:submit(runs.add, runs, 10)
        error "undone"
      end)
      assert.equal(1, finish(tram.atomic(pool.submit, pool, runs.add, runs, 1)))
      pool:close()
      assert.equal(1, runs:get())
    end)

    it("gives promises that race in or_else", function()
      local slow, release = occupy(pool)
      local quick = pool:submit(double, 21)
      assert.same({ true, 42 }, { tram.or_else(function() return slow:join() end,
                                               function() return quick:join() end) })
      release()
    end)

    it("refuses to map", function()
      assert.matches("use submit", error_of(tram.atomic, pool.map, pool, double, { 1 }))
    end)

    it("closes at the commit", function()
      local last = tram.atomic(function()
        local promise = pool:submit(double, 1)
        pool:close()
        return promise
      end)
      assert.same({ true, 2 }, { last:join(0) })
    end)
  end)

  describe("of one worker survives", function()
    before_each(function() replace(1) end)
    after_each(function() assert.equal(6, finish(pool:submit(double, 3))) end)

    local function failure_of(...)
      local ok, problem, traceback = pool:submit(...):join(PATIENCE)
      assert.is_false(ok)
      return problem, traceback
    end

    it("an error of any type, which comes with its traceback", function()
      for _, raised in ipairs { "text", { code = 7 }, 42, false, tram.cancelled } do
        local problem, traceback = failure_of(function()
          local function culprit() error(raised, 0) end
          tram.atomic(function() culprit() end)
        end)
        assert.same(raised, problem)
        assert.matches("culprit", traceback)
      end
      assert.equal(support.as_raised(nil), (failure_of(error)))
    end)

    it("a stack overflow", function()
      local function dive() return 1 + dive() end
      assert.matches("stack overflow", (failure_of(dive)))
    end)

    it("a job that it cannot rebuild", function()
      package.loaded.only_here = { f = double }
      finally(function() package.loaded.only_here = nil end)
      assert.matches("needs module 'only_here'", (failure_of(double, package.loaded.only_here)))
    end)

    it("results that cannot cross", function()
      assert.matches("^result 2: .co is a coroutine", (failure_of(function()
        return 1, { co = require("coroutine").create(double) }
      end)))
    end)

    it("an error that cannot cross, which comes as its text", function()
      local function fail(show)
        error(setmetatable({ require("coroutine").create(double) }, { __tostring = show }))
      end
      assert.equal("described", (failure_of(fail, function() return "described" end)))
      assert.matches("is a table value", (failure_of(fail, error)))
    end)
  end)

  describe("maps", function()
    it("in order, though the jobs end in another", function()
      local last_ran = tram.var()
      assert.same({ 2, 4, 6 }, pool:map(function(n)
        if n == 1 then support.when_set(last_ran) elseif n == 3 then last_ran:set(true) end
        return 2 * n
      end, range(3)))
    end)

    it("an empty list, and one far longer than its backlog", function()
      replace(2, 1)
      assert.same({}, pool:map(double, {}))
      assert.same(range(1000), pool:map(math.abs, range(1000)))
    end)

    it("to the first error in the list, with its traceback", function()
      local later_failed = tram.var()
      local problem = error_of(pool.map, pool, function(n)
        local function culprit() error("item " .. n, 0) end
        if n == 2 then support.when_set(later_failed) elseif n == 4 then later_failed:set(true) end
        if n > 1 then culprit() end
      end, range(4))
      assert.matches("^item 2\n.*culprit", problem)
      assert.same({ code = 7 }, error_of(pool.map, pool, error, { { code = 7 } }))
    end)

    it("no further than it must after an error", function()
      replace(1, 1)
      local runs = tram.var(0)
      error_of(pool.map, pool, function() error(runs:add(1)) end, range(100))
      pool:close()
      assert.is_true(runs:get() <= 3)
    end)

    it("from its own jobs", function()
      local own = pool
      assert.same({ { 2 }, { 2, 4 }, { 2, 4, 6 } },
                  pool:map(function(n) return own:map(double, range(n)) end, range(3)))
    end)

    it("from a task, while the others go on", function()
      local go_ahead = tram.var()
      assert.same({ "go" }, tram.run(function()
        tram.go(go_ahead.set, go_ahead, "go")
        return pool:map(support.when_set, { go_ahead })
      end))
    end)
  end)

  describe("that is closed", function()
    it("has finished what was submitted, and takes no more", function()
      local runs = tram.var(0)
      for _ = 1, 100 do pool:submit(runs.add, runs, 1) end
      pool:close()
      assert.equal(100, runs:get())
      assert.matches("the pool is closed", error_of(pool.submit, pool, double, 1))
      assert.matches("the pool is closed", error_of(pool.map, pool, double, { 1 }))
    end)

    it("turns away a submitter that was waiting", function()
      replace(1, 1)
      local _, release = occupy(pool)
      pool:submit(double, 1)
      local submitter = support.sleeper(pcall, pool.submit, pool, double, 2)
      local closer = tram.spawn(pool.close, pool)
      assert.matches("the pool is closed", select(2, finish(submitter)))
      release()
      finish(closer)
    end)

    it("by its own job does not wait for itself", function()
      finish(pool:submit(pool.close, pool))
      assert.matches("the pool is closed", error_of(pool.submit, pool, double, 1))
    end)
  end)

  it("serves several lanes, and is equal to its copies", function()
    local own = pool
    assert.same({ 2, 4, 6, 8 }, support.finish_each(support.spawn_each(4, function(i)
      return own:map(double, { i })[1]
    end)))
    assert.is_true(pool == tram.var(pool):get())
  end)

  it("settles every promise when the lane that started it ends", function()
    local started = tram.var(0)
    local function hang(busily)
      started:add(1)
      while busily do tram.now() end -- a call lets a sanitizer deliver the signal
      tram.sleep(1 / 0)
    end
    for round = 1, 10 do
      local orphan, promises = finish(tram.spawn(function()
        local own, list = tram.pool(2), {}
        started:set(0)
        for i = 1, 6 do list[i] = own:submit(hang, i % 2 == 0 and not support.LUAJIT) end
        if round % 2 == 0 then started:wait_until("==", 2) end
        return own, list
      end))
      for _, promise in ipairs(promises) do
        local ok, problem = promise:join(PATIENCE)
        assert.same({ false, true }, { ok, problem == tram.cancelled })
      end
      assert.matches("the pool is closed", error_of(orphan.submit, orphan, double, 1))
    end
  end)

  describe("that is dropped", function()
    local function collect_until_ended(workers)
      support.spin_until(function()
        tram.collect()
        return workers[1]:status() == "done" and workers[2]:status() == "done"
      end, "the workers to end")
    end

    it("finishes its jobs, and its workers end", function()
      local go_ahead = tram.var()
      local workers, promise = (function()
        local dropped = tram.pool(2)
        dropped:submit(function() return dropped ~= nil end)
        return dropped.workers, dropped:submit(support.when_set, go_ahead)
      end)()
      tram.collect()
      go_ahead:set "finished"
      assert.equal("finished", finish(promise))
      collect_until_ended(workers)
    end)

    it("lives on while a var holds it", function()
      local holder = tram.var(tram.pool(2))
      tram.collect()
      local workers = (function()
        assert.equal(2, finish(holder:get():submit(double, 1)))
        return holder:get().workers
      end)()
      holder:set(nil)
      collect_until_ended(workers)
    end)

    it("does not hold up the end of the program", function()
      assert.same({ 0, "", "" }, { support.run_script [[
        local tram = require "tram"
        local idle, busy = tram.pool(2), tram.pool(2)
        for _ = 1, 5 do busy:submit(tram.sleep, math.huge) end
      ]] })
    end)
  end)
end)
