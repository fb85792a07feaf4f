local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local BRIEF = support.BRIEF

describe("a promise", function()
  it("is running, and times out, until it is settled", function()
    local promise = tram.promise()
    assert.same({ "promise", "running" }, { tram.type(promise), promise:status() })
    assert.same(pack(nil, "timeout"), pack(promise:join(0)))
    assert.same(pack(nil, "timeout"), support.after(BRIEF, promise.join, promise, BRIEF))
  end)

  it("gives exactly the values that it was resolved with, as often as asked", function()
    local many = { n = 200 }
    for i = 1, many.n do many[i] = i end
    local cases = { pack(), pack(nil), pack(false), pack { 1 }, pack(nil, 2, nil), many }
    for _, values in ipairs(cases) do
      local promise = tram.promise()
      assert.same(pack(true), pack(promise:resolve(support.unpack(values, 1, values.n))))
      local expected = pack(true, support.unpack(values, 1, values.n))
      assert.same(expected, pack(promise:join(0)))
      assert.same(expected, pack(tram.atomic(promise.join, promise)))
      assert.equal("done", promise:status())
    end
  end)

  it("holds a copy, and gives copies", function()
    local promise, list = tram.promise(), { 1 }
    promise:resolve(list)
    list[1] = 2
    select(2, promise:join())[1] = 3
    assert.same({ true, { 1 } }, { promise:join() })
  end)

  it("gives the error that it was rejected with, and where that happened", function()
    local problems = pack("text", { code = 7 }, false, nil)
    for i = 1, problems.n do
      local promise = tram.promise()
      local function culprit() return (promise:reject(problems[i])) end
      assert.is_true(culprit())
      local results = pack(promise:join())
      assert.same({ 3, false, problems[i] }, { results.n, results[1], results[2] })
      assert.matches("culprit", results[3])
      assert.equal("failed", promise:status())
    end
  end)

  it("takes a traceback to pass on", function()
    local promise = tram.promise()
    assert.matches("string", error_of(promise.reject, promise, "problem", {}))
    promise:reject("problem", "elsewhere")
    assert.same(pack(false, "problem", "elsewhere"), pack(promise:join()))
  end)

  it("keeps its first outcome", function()
    for _, first in ipairs { "resolve", "reject" } do
      local promise = tram.promise()
      promise[first](promise, "first")
      assert.same(pack(nil, "settled"), pack(promise:resolve("second")))
      assert.same(pack(nil, "settled"), pack(tram.atomic(promise.reject, promise, "second")))
      assert.equal("first", (select(2, promise:join())))
    end
  end)

  it("stays unsettled if a value cannot be shared", function()
    local promise, file = tram.promise(), io.tmpfile()
    assert.matches("argument 1.*userdata", error_of(promise.resolve, promise, file))
    assert.matches("argument 2.*userdata", error_of(promise.resolve, promise, 1, { file }))
    assert.matches("argument 1.*userdata", error_of(promise.reject, promise, file))
    assert.equal("running", promise:status())
  end)

  it("wakes every joiner, but only at a commit", function()
    local promise = tram.promise()
    local lanes = support.until_asleep(3, support.spawn_each, 3, function(i)
      local _, value = promise:join()
      return value * i
    end)
    assert.equal(0, support.wakeups_of(function()
      error_of(tram.atomic, function() error(promise:resolve(1)) end)
      tram.or_else(function() tram.retry(promise:reject("undone")) end, tram.now)
    end))
    assert.same({ true, 10 }, { tram.atomic(function()
      promise:resolve(10)
      return promise:join()
    end) })
    assert.same({ 10, 20, 30 }, support.finish_each(lanes))
  end)

  it("can be one branch of a choice", function()
    local slow, fast = tram.promise(), tram.promise()
    local lane = support.sleeper(tram.or_else, function() return slow:join() end,
                                 function() return fast:join() end)
    fast:resolve("fast")
    assert.same({ true, "fast" }, { finish(lane) })
  end)

  it("lets go of its values, and of those that it refused", function()
    assert.equal(0, support.leaks_of(function()
      local promise = tram.promise()
      tram.or_else(function() tram.retry(promise:resolve(tram.var())) end, tram.now)
      promise:resolve(tram.var(), tram.var())
      promise:resolve(tram.var())
      tram.atomic(promise.reject, promise, tram.var())
      tram.promise():reject(tram.var())
    end))
  end)

  it("has one winner among racing lanes, whom all of them see", function()
    local COUNT, SIZE, sleeps = 200, support.CROWD, tram.stats().sleeps
    repeat
      local promises, wins, start = {}, tram.var(0), tram.barrier(SIZE)
      for i = 1, COUNT do promises[i] = tram.promise() end
      local seen = support.finish_each(support.spawn_each(SIZE, function(lane)
        local winners = {}
        for i = 1, COUNT do
          start:wait()
          if lane % 2 == 0 and promises[i]:resolve(lane) then wins:add(1) end
          local _, winner = promises[i]:join()
          winners[i] = winner
        end
        return winners
      end))
      assert.equal(COUNT, wins:get())
      for lane = 2, SIZE do assert.same(seen[1], seen[lane]) end
    until tram.stats().sleeps - sleeps >= 1000
  end)
end)
