local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, is_unlocked, BRIEF = support.sleeper, support.is_unlocked, support.BRIEF
local coroutine, error, io, pcall, tonumber = coroutine, error, io, pcall, tonumber

local function nothing() end

describe("a deferred call", function()
  local log
  local function defer_note(text, ...)
    tram.atomic_defer(function() log[#log + 1] = text end, ...)
  end
  before_each(function() log = {} end)

  it("runs with no arguments after the outermost commit, and the results pass through", function()
    local v = tram.var(0)
    assert.same(pack(nil, 0, nil), pack(tram.atomic(function()
      tram.atomic(tram.atomic_defer, function(...)
        log[1] = { select("#", ...), finish(tram.spawn(v.get, v)) }
        return "ignored"
      end)
      v:set(1)
      return nil, #log, nil
    end)))
    assert.same({ { 0, 1 } }, log)
  end)

  it("follows or_else, within and update too, and is a transaction outside one", function()
    local v = tram.var()
    assert.equal("a", tram.or_else(function() return defer_note("or_else") or "a" end))
    assert.same({ true, 2 }, { tram.within(1, function() return defer_note("within") or 2 end) })
    assert.equal("c", v:update(function() return defer_note("update") or "c" end))
    tram.atomic_defer(function() log[4] = is_unlocked(v) end, v)
    assert.same({ "or_else", "within", "update", false }, log)
    assert.is_true(is_unlocked(v))
  end)

  it("keeps its place among thousands", function()
    local v, expected = tram.var(), {}
    for i = 1, 5000 do expected[i] = i end
    tram.atomic(function()
      for i = 1, 5000 do tram.atomic(defer_note, i, v, tram.var(), v) end
    end)
    assert.same(expected, log)
    assert.is_true(is_unlocked(v))
  end)

  it("is dropped, with its locks, along with whatever is undone", function()
    local v = tram.var()
    error_of(tram.atomic, function() error(defer_note("failed", v)) end)
    tram.within(1e-4, function() tram.await(v, v, defer_note("timed out", v) or v) end)
    tram.atomic(function()
      defer_note("first")
      pcall(tram.atomic, function() error(defer_note("nested", v)) end)
      tram.within(0, function() tram.retry(defer_note("within", v)) end)
      tram.or_else(function() tram.retry(defer_note("branch", v)) end,
                   function() defer_note("second") end)
      tram.atomic_defer(function() log[#log + 1] = is_unlocked(v) end)
    end)
    assert.same({ "first", "second", true }, log)
  end)

  it("runs once, from the attempt that commits", function()
    local v = tram.var(0)
    local interfere = support.interference(function() v:add(10) end)
    tram.atomic(function()
      defer_note(v:add(1), v)
      interfere()
    end)
    assert.same({ 11 }, log)
  end)

  it("locks all its objects from the commit, and each until its last call ends", function()
    local a, b, both = tram.var(), tram.var(), tram.var()
    local function look() log[#log + 1] = { is_unlocked(a), is_unlocked(b), is_unlocked(both) } end
    tram.atomic(function()
      tram.atomic_defer(look, a, both)
      tram.atomic_defer(look, b, both)
      tram.atomic_defer(look)
    end)
    assert.same({ { false, false, false }, { true, false, false }, { true, true, true } }, log)
  end)

  it("may use its objects, and run transactions with deferred calls of their own", function()
    local v = tram.var(0)
    tram.atomic(function()
      tram.atomic_defer(function()
        tram.atomic(function() defer_note(v:add(1), v) end)
        log[#log + 1] = is_unlocked(v)
      end, v)
      defer_note("last")
    end)
    assert.same({ 1, false, "last" }, log)
    assert.is_true(is_unlocked(v))
  end)

  it("may spawn, block and wait on a cond, and nobody sees the state in between", function()
    local v, q, reader = tram.var("old"), tram.queue(), nil
    tram.atomic(function()
      v:set("between")
      tram.atomic_defer(function()
        reader = sleeper(v.get, v)
        tram.spawn(q.put, q, "new")
        v:set(q:take())
        tram.cond():wait(nothing, BRIEF)
      end, v)
    end)
    assert.equal("new", finish(reader))
  end)

  it("waits for the holder of a lock that it lists", function()
    local lock = tram.lock()
    lock:acquire()
    defer_note("own", lock)
    local lane = sleeper(tram.atomic_defer, nothing, lock)
    lock:release()
    finish(lane)
    assert.same({ "own" }, log)
  end)

  it("may yield, and its objects stay locked meanwhile", function()
    local v, resume = tram.var(), coroutine.wrap(tram.atomic)
    assert.equal("out", resume(function()
      tram.atomic_defer(function() log[1] = coroutine.yield("out") end, v)
      defer_note("later")
      return "result", nil
    end))
    assert.is_false(is_unlocked(v))
    defer_note("meanwhile")
    log[2] = log[1]
    assert.same(pack("result", nil), pack(resume("in")))
    assert.same({ "in", "meanwhile", "later" }, log)
    assert.is_true(is_unlocked(v))
  end)

  local function suspended(first, second)
    local suspended_call = coroutine.create(tram.atomic)
    assert(coroutine.resume(suspended_call, function()
      tram.atomic_defer(coroutine.yield, first)
      defer_note("never", second)
    end))
    return suspended_call
  end

  local function collect()
    collectgarbage()
    collectgarbage()
  end

  for name, abandon in pairs {
    ["closed"] = rawget(coroutine, "close") and function(box) assert(coroutine.close(box[1])) end,
    ["collected"] = function(box) return table.remove(box) and collect() end,
    ["collected during a transaction"] = function(box)
      tram.atomic(function() return tram.var(0):add(1), table.remove(box) and collect() end)
    end,
    ["collected during an irrevocable transaction"] = function(box, locked)
      local runs = 0
      tram.atomic(function()
        tram.irrevocable()
        runs = runs + 1
        locked:set(locked:get())
        table.remove(box)
        collect()
      end)
      assert.equal(1, runs)
      collect()
    end,
  } do
    it("gives up its locks, and the later calls, if its coroutine is " .. name, function()
      local a, b = tram.var("a"), tram.var("b")
      local box = { suspended(a, b) }
      local reader = sleeper(tram.atomic, function() return a:get() .. b:get() end)
      abandon(box, a)
      assert.equal("ab", finish(reader))
      assert.same({}, log)
    end)
  end

  it("gives up its locks if its lane ends while it is suspended", function()
    local v = tram.var()
    finish(tram.spawn(function() coroutine.wrap(tram.atomic_defer)(coroutine.yield, v) end))
    assert.is_true(is_unlocked(v))
  end)

  it("is not cut short when its lane is cancelled", function()
    local v, begun, go_on = tram.var(), tram.promise(), tram.promise()
    local doomed = tram.spawn(function()
      tram.atomic_defer(function()
        begun:resolve()
        go_on:join()
        tram.sleep(BRIEF)
        v:set("finished")
      end, v)
      tram.sleep(3600)
    end)
    begun:join()
    doomed:cancel()
    go_on:resolve()
    assert.same({ false, tram.cancelled }, { doomed:join(support.PATIENCE) })
    assert.equal("finished", v:get())
  end)

  it("that fails lets later calls run, and the first error says that it did commit", function()
    local a, b = tram.var(0), tram.var(0)
    assert.equal("the transaction did commit, but a deferred call failed: first",
      error_of(tram.atomic, function()
        a:set(1)
        tram.atomic_defer(function() error("first", 0) end, a)
        tram.atomic_defer(function() error("second", 0) end, b)
        defer_note("third", a)
      end))
    assert.same({ { "third" }, 1, true, true }, { log, a:get(), is_unlocked(a), is_unlocked(b) })
  end)

  it("that fails with anything but a string has it wrapped in a table", function()
    local problems = pack({}, 42, false, tram.var(), nil)
    if support.as_raised(nil) ~= nil then problems.n = problems.n - 1 end
    for i = 1, problems.n do
      local raised = error_of(tram.atomic_defer, function() error(problems[i], 0) end)
      assert.is_true(raised.committed)
      assert.equal(problems[i], raised.error)
      assert.matches("did commit.*" .. tostring(problems[i]), tostring(raised))
    end
  end)

  it("that fails in a lane gives the joiner its error", function()
    local ok, problem = tram.spawn(tram.atomic_defer, function() error { code = 7 } end):join()
    assert.same({ false, { committed = true, error = { code = 7 } } }, { ok, problem })
  end)

  it("is outside any transaction", function()
    assert.matches("did commit.*outside a transaction", error_of(tram.atomic_defer, tram.retry))
  end)

  it("leaves nothing behind, however it ends", function()
    assert.equal(0, support.leaks_of(function()
      local v = tram.var(tram.var())
      tram.atomic(function() tram.atomic_defer(nothing, v, tram.queue(), v:set(1) or v) end)
      pcall(tram.atomic_defer, error, v)
      tram.or_else(function() tram.retry(tram.atomic_defer(nothing, v)) end, nothing)
      coroutine.wrap(tram.atomic_defer)(coroutine.yield, v)
    end))
  end)

  it("writes a file in commit order, from more lanes than cores", function()
    local LINES, path, count, written = 50, os.tmpname(), tram.var(0), tram.var(0)
    local sleeps = tram.stats().sleeps
    repeat
      local torn = support.finish_each(support.spawn_each(support.CROWD, function()
        local file, gaps = io.open(path, "a"), 0
        for _ = 1, LINES do
          tram.atomic(function()
            local line = count:add(1)
            if written:get() ~= line - 1 then gaps = gaps + 1 end
            tram.atomic_defer(function()
              file:write(line, "\n")
              file:flush()
              written:set(line)
            end, count)
          end)
        end
        file:close()
        return gaps
      end))
      assert.equal(0, math.max(support.unpack(torn)))
    until tram.stats().sleeps - sleeps >= 200
    local lines = 0
    for line in io.lines(path) do
      lines = lines + 1
      if tonumber(line) ~= lines then break end
    end
    os.remove(path)
    assert.equal(count:get(), lines)
  end)
end)

describe("an object that a deferred call has locked", function()
  local function ended_lane()
    local lane = tram.spawn(nothing)
    finish(lane)
    return lane
  end

  local function resolved()
    local promise = tram.promise()
    promise:resolve()
    return promise
  end

  -- On an object from `make`, none of these would block otherwise. Those in `timed` take a timeout.
  for kind, case in pairs {
    var = {
      make = function() return tram.var(1) end,
      get = function(v) v:get() end,
      set = function(v) v:set(1) end,
      add = function(v) v:add(1) end,
      update = function(v) v:update(nothing) end,
      timed = { wait_until = function(v, t) return v:wait_until("==", 1, t) end },
    },
    queue = {
      make = function() return support.queue_of { 1 } end,
      close = function(q) q:close() end,
      drain = function(q) q:drain() end,
      each = function(q) q:each()(q) end,
      length = function(q) return #q end,
      timed = {
        put = function(q, t) return q:put(1, t) end,
        take = function(q, t) return q:take(t) end,
        peek = function(q, t) return q:peek(t) end,
        select = function(q, t)
          return tram.select({ tram.queue(), q, support.queue_of { 1 } }, t)
        end,
      },
    },
    lock = {
      make = tram.lock,
      release = function(lock) pcall(lock.release, lock) end,
      subscribe = function(lock) lock:subscribe() end,
      with = function(lock) lock:with(nothing) end,
      timed = { acquire = function(lock, t) return lock:acquire(t) end },
    },
    cond = {
      make = tram.cond,
      notify_one = function(cond) cond:notify_one() end,
      notify_all = function(cond) cond:notify_all() end,
      notify_best = function(cond) cond:notify_best() end,
      timed = {},
    },
    semaphore = {
      make = function() return tram.semaphore(1) end,
      release = function(semaphore) semaphore:release() end,
      timed = { acquire = function(semaphore, t) return semaphore:acquire(t) end },
    },
    barrier = {
      make = function() return tram.barrier(1) end,
      timed = { wait = function(barrier, t) return barrier:wait(t) end },
    },
    promise = {
      make = resolved,
      resolve = function(promise) promise:resolve() end,
      reject = function(promise) promise:reject() end,
      status = function(promise) promise:status() end,
      timed = { join = function(promise, t) return promise:join(t) end },
    },
    lane = {
      make = ended_lane,
      status = function(lane) lane:status() end,
      timed = { join = function(lane, t) return lane:join(t) end },
    },
  } do
    local calls = { atomic_defer = function(object) tram.atomic_defer(nothing, object) end }
    for name, call in pairs(case) do
      if name ~= "make" and name ~= "timed" then calls[name] = call end
    end

    for name, call in pairs(case.timed) do
      calls[name] = call
      it(("times out %s on a %s"):format(name, kind), function()
        local object = case.make()
        local unlock = support.lock_objects { object }
        assert.same(pack(nil, "timeout"), pack(call(object, 0)))
        assert.same(pack(nil, "timeout"), support.after(0.002, call, object, 0.002))
        unlock()
        assert.is_truthy(call(object, 0))
      end)
    end

    for name, call in pairs(calls) do
      it(("blocks %s on a %s until the call ends"):format(name, kind), function()
        local object = case.make()
        local unlock = support.lock_objects { object }
        local lane = sleeper(call, object)
        assert.equal("running", lane:status())
        unlock()
        finish(lane)
      end)
    end
  end

  it("holds up no transaction on other objects, and or_else can pass it over", function()
    local locked, other = tram.var(0), tram.var(0)
    local unlock = support.lock_objects({ locked }, function()
      return locked:set(1), other:set(1)
    end)
    assert.equal(2, tram.or_else(function() return locked:add(10) end,
                                 function() return other:add(1) end))
    unlock()
    assert.equal(1, locked:get())
  end)

  it("fails the commit of a transaction that used it before it was locked", function()
    local v, copy, read, locked = tram.var(0), tram.var(), support.flag(), support.flag()
    local lane = tram.spawn(tram.atomic, function()
      copy:set(v:get())
      support.raise(read)
      support.await(locked)
    end)
    support.await(read)
    tram.atomic_defer(function()
      support.until_asleep(1, support.raise, locked)
      v:set(1)
    end, v)
    finish(lane)
    assert.equal(1, copy:get())
  end)

  for name, wait in pairs {
    retry = support.when_set,
    await = function(v) return tram.atomic(function() return v:get() or tram.await(v) end) end,
    wait_pred = function(v) return tram.wait_pred(v.get, v) or v:get() end,
    wait_until = function(v) return v:wait_until("~=", nil) end,
  } do
    it("keeps a sleeper in " .. name .. " from the state in between, then wakes it", function()
      local v = tram.var()
      local lane = sleeper(wait, v)
      tram.atomic(function()
        v:set("between")
        tram.atomic_defer(function()
          assert.same(pack(nil, "timeout"), pack(lane:join(BRIEF / 2)))
          v:set("end")
        end, v)
      end)
      assert.equal("end", finish(lane))
    end)
  end

  it("gives its items, permits and notifications to sleepers once it is unlocked", function()
    local q, semaphore, cond, lanes = tram.queue(), tram.semaphore(0), tram.cond(), {}
    for i = 1, 6, 3 do
      lanes[i], lanes[i + 1] = sleeper(q.take, q), sleeper(semaphore.acquire, semaphore)
      lanes[i + 2] = sleeper(cond.wait, cond, function(notified) return notified end)
    end
    tram.atomic(function()
      for _ = 1, 2 do pack(q:put(true), semaphore:release(), cond:notify_one()) end
      tram.atomic_defer(function()
        tram.sleep(BRIEF)
        for _, lane in ipairs(lanes) do assert.equal("running", lane:status()) end
      end, q, semaphore, cond)
    end)
    assert.same({ true, true, true, true, true, true }, support.finish_each(lanes))
  end)
end)
