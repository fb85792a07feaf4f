-- Blocking where a coroutine cannot simply yield to the scheduler.
local own_resume = coroutine.resume -- Lua's, since no scheduler has been used yet
local tram = require "tram"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper = tasks.sleeper

local function in_run(name, f) it(name, function() tram.run(f) end) end
local in_run_with_close = tasks.closing and in_run or function(name) pending(name) end
local close = rawget(coroutine, "close")

local function in_comparator(f, ...)
  local arguments, results = pack(...), nil
  table.sort({ 1, 2 }, function()
    results = results or pack(f(support.unpack(arguments, 1, arguments.n)))
  end)
  return support.unpack(results, 1, results.n)
end

describe("a task's siblings go on while it blocks in", function()
  for name, place in pairs {
    ["a wrapped generator"] = function(take)
      return coroutine.wrap(function() coroutine.yield(take()) end)()
    end,
    ["a resumed generator"] = function(take)
      return select(2, coroutine.resume(coroutine.create(take)))
    end,
    ["generators within generators"] = function(take)
      return coroutine.wrap(function() return coroutine.wrap(take)() end)()
    end,
    ["a generator that Lua's own function resumed"] = function(take)
      return select(2, own_resume(coroutine.create(take)))
    end,
    ["a metamethod"] = function(take) return setmetatable({}, { __index = take }).key end,
    ["a comparator"] = in_comparator,
    ["a generator in a comparator"] = function(take) return in_comparator(coroutine.wrap(take)) end,
    ["tram.run in a comparator"] = function(take) return in_comparator(tram.run, take) end,
    ["a replacement function"] = function(take) return (("x"):gsub("x", take)) end,
    ["a module"] = function(take)
      package.preload.awkward, package.loaded.awkward = take, nil
      return (require "awkward")
    end,
  } do
    in_run(name, function()
      local q = tram.queue()
      tram.go(function()
        tram.sleep(support.BRIEF / 4)
        q:put("item")
      end)
      assert.same(pack("item"), pack(place(function() return q:take() end)))
    end)
  end
end)

describe("code that cannot yield", function()
  it("may go on waiting for a lane after tram.run's function has returned", function()
    local q = tram.queue()
    local task = tram.run(function()
      tram.spawn(function()
        tram.sleep(support.BRIEF)
        q:put("late")
      end)
      return tram.go(in_comparator, q.take, q)
    end)
    assert.equal("late", finish(task))
  end)

  in_run("gets an error rather than wait for another that it holds up", function()
    local first, second = tram.queue(), tram.queue()
    local below = tram.go(function() second:put(in_comparator(first.take, first)) end)
    local above = tram.go(in_comparator, function()
      first:put("item")
      return second:take()
    end)
    assert.matches("cannot block here.*waiting for it", select(2, above:join()))
    finish(below)
    assert.equal("item", second:take())
  end)

  in_run("keeps no item from others while it cannot return", function()
    local q, done = tram.queue(), tram.var()
    tram.go(in_comparator, q.take, q)
    tram.go(function() done:set(q:take()) end)
    finish(tram.go(in_comparator, function()
      q:put("item")
      assert.equal("item", (done:wait_until("==", "item", support.PATIENCE)))
      q:close()
    end))
  end)

  in_run("gets an error where too many are blocked so", function()
    local q, refused = tram.queue(), 0
    for _ = 1, 40 do
      tram.go(function()
        local ok, problem = pcall(in_comparator, q.take, q, support.PATIENCE)
        if ok then return end
        assert.matches("too many", problem)
        refused = refused + 1
        q:close()
      end)
    end
    finish(tram.go(q.take, q))
    assert.is_true(refused > 0)
  end)

  in_run("can be cancelled", function()
    local task = tram.go(in_comparator, tram.sleep, math.huge)
    tram.go(task.cancel, task)
    assert.same(pack(false, tram.cancelled), pack(task:join()))
  end)
end)

describe("a generator in a task", function()
  in_run("yields only its own values", function()
    local q, seen = tram.queue(1), {}
    tram.go(function()
      for i = 1, 5 do q:put(i) end
      q:close()
    end)
    for n in coroutine.wrap(function() for n in q:each() do coroutine.yield(n * 2) end end) do
      seen[#seen + 1] = n
    end
    assert.same({ 2, 4, 6, 8, 10 }, seen)
  end)

  in_run("is part of the transaction that resumes it, which its reads wake", function()
    local a, b = tram.var(0), tram.var(0)
    local task = sleeper(tram.atomic, function()
      local sum = 0
      for n in coroutine.wrap(function() coroutine.yield(a:get()) coroutine.yield(b:get()) end) do
        sum = sum + n
      end
      return sum > 0 and sum or tram.retry()
    end)
    b:set(3)
    assert.equal(3, finish(task))
  end)

  in_run("blocks the transaction that resumes it", function()
    local q = tram.queue()
    local task = sleeper(tram.atomic, function()
      return coroutine.resume(coroutine.create(q.take), q)
    end)
    q:put("item")
    assert.same({ true, "item" }, { finish(task) })
  end)

  in_run("shares its task's locks", function()
    local lock = tram.lock()
    coroutine.wrap(lock.acquire)(lock)
    lock:release()
    assert.is_true(support.is_free(lock))
  end)

  in_run("fails after a block as it would before", function()
    local function fail()
      tram.sleep(0.001)
      error("late", 0)
    end
    assert.same({ false, "late" }, { coroutine.resume(coroutine.create(fail)) })
    assert.equal("late", error_of(coroutine.wrap(fail)))
  end)

  in_run("is resumed as by Lua's own function", function()
    local function outcomes(resume)
      local co = coroutine.create(function(...) return coroutine.yield(...) end)
      return {
        pack(resume(co, 1, nil)), pack(resume(co, nil, 2)), pack(resume(co)),
        pack(resume(coroutine.create(error), outcomes)), (resume((coroutine.running()))),
        (pcall(resume, 1)),
      }
    end
    assert.not_equal(own_resume, coroutine.resume)
    assert.same(outcomes(own_resume), outcomes(coroutine.resume))
  end)
end)

in_run("a yield out of a task's transaction is an error that undoes it", function()
  local v = tram.var(0)
  assert.matches("yield", error_of(tram.atomic, function() coroutine.yield(v:set(1)) end))
  assert.equal(0, v:get())
end)

describe("a blocked coroutine", function()
  -- A task that takes from `q`, perhaps in a generator; its coroutine, and the one that is taking.
  local function taker(q, in_generator)
    local outer, inner
    local function take()
      inner = coroutine.running()
      return q:take()
    end
    local task = sleeper(function()
      outer = coroutine.running()
      return (in_generator and coroutine.wrap(take) or take)()
    end)
    return task, outer, inner
  end

  for kind, in_generator in pairs { task = false, generator = true } do
    in_run("of a " .. kind .. " refuses the user's resume, and goes on waiting", function()
      local q = tram.queue()
      local task, _, co = taker(q, in_generator)
      local ok, problem = coroutine.resume(co, "forged")
      assert.is_false(ok)
      assert.matches("blocked in Tram", problem)
      own_resume(co, "forged")
      q:put("item")
      assert.equal("item", finish(task))
    end)

    in_run_with_close("passes on its turn if the task around a " .. kind .. " is closed", function()
      local q = tram.queue()
      local task, co = taker(q, in_generator)
      local other = taker(q)
      q:put("item")
      assert.is_true(close(co))
      assert.equal("item", finish(other))
      assert.same(pack(false, tram.cancelled), pack(task:join()))
    end)
  end

  in_run("that only yielded refuses the user's resume too", function()
    local co
    local task = tram.go(function()
      co = coroutine.running()
      return select("#", coroutine.yield())
    end)
    coroutine.yield()
    assert.matches("blocked in Tram", select(2, coroutine.resume(co, "forged")))
    assert.equal(0, finish(task))
  end)

  in_run("that only yielded can be run to its end by Lua's own resume", function()
    local co
    local task = tram.go(function()
      co = coroutine.running()
      return coroutine.yield()
    end)
    coroutine.yield()
    assert.is_true(own_resume(co, "early"))
    assert.equal("early", finish(task))
  end)

  in_run_with_close("that is closed leaves its resumer an error", function()
    local q = tram.queue()
    local task, _, generator = taker(q, true)
    close(generator)
    assert.matches("dead coroutine", select(2, task:join()))
    q:put("item")
    assert.equal("item", q:take(0))
  end)

  in_run_with_close("that is closed gives up its locks and its place on a cond", function()
    local lock, v, cond, co = tram.lock(), tram.var(1), tram.cond(), nil
    sleeper(lock.with, lock, tram.atomic_defer, function()
      co = coroutine.running()
      cond:wait(tram.now)
    end, v)
    local other = sleeper(cond.wait, cond, function(notified) return notified end)
    close(co)
    cond:notify_one()
    assert.same({ true, true, 1 }, { finish(other), lock:acquire(support.PATIENCE), v:get() })
  end)

  in_run("is not collected while its task could wake", function()
    local q, reply = tram.queue(), tram.queue()
    sleeper(coroutine.wrap(function() reply:put(q:take()) end))
    collectgarbage()
    collectgarbage()
    q:put("item")
    assert.equal("item", reply:take(support.PATIENCE))
  end)
end)
