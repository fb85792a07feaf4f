local tram = require "tram"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, BRIEF = tasks.sleeper, support.BRIEF
local error = error

local function in_run(name, f) it(name, function() tram.run(f) end) end

describe("tram.run", function()
  it("passes arguments and results without copying them", function()
    local function echo(...) return ... end
    assert.same(pack(io.stdout, nil, 3, nil), pack(tram.run(echo, io.stdout, nil, 3, nil)))
  end)

  it("returns once all tasks have ended, the tasks of tasks too", function()
    local ended = false
    tram.run(tram.go, tram.go, function()
      tram.sleep(BRIEF)
      ended = true
    end)
    assert.is_true(ended)
  end)

  it("raises its function's error, giving ready tasks a turn and cancelling the rest", function()
    local problem, q, ready, woken, blocked, late = {}, tram.queue(), nil, nil, nil, nil
    assert.equal(problem, error_of(tram.run, function()
      woken = sleeper(q.take, q)
      blocked = sleeper(function()
        pcall(tram.sleep, math.huge)
        late = tram.go(error, "never runs")
        tram.sleep(math.huge)
      end)
      ready = tram.go(function() return "ran" end)
      q:put("last words")
      error(problem)
    end))
    assert.same({ "ran", "last words" }, { finish(ready), finish(woken) })
    assert.same({ "cancelled", "cancelled" }, { blocked:status(), late:status() })
  end)

  in_run("nests, waiting only for its own tasks while the others go on", function()
    local q, reply = tram.queue(), tram.queue()
    local outer = tram.go(function() reply:put(q:take() + 1) return q:take() end)
    assert.equal(2, tram.run(function() q:put(1) return reply:take() end))
    assert.equal("inner", error_of(tram.run, error, "inner", 0))
    assert.equal("running", outer:status())
    q:put("end")
  end)

  it("refuses bad calls", function()
    assert.matches("needs a scheduler", error_of(tram.go, print))
    assert.matches("bad argument #1", error_of(tram.run, 1))
    assert.matches("atomic_defer", error_of(tram.atomic, tram.run, print))
    tram.run(function()
      assert.matches("bad argument #1", error_of(tram.go))
      assert.matches("atomic_defer", error_of(tram.atomic, tram.go, print))
      local task
      task = tram.go(function() return error_of(task.join, task) end)
      assert.matches("its own end", finish(task))
      assert.matches("task expected, got table", error_of(task.join, {}))
      assert.matches("NaN", error_of(task.join, task, 0 / 0))
    end)
  end)
end)

describe("a task", function()
  in_run("is joined by many, many times, with a timeout and in a transaction", function()
    local q = tram.queue()
    local task = tram.go(function() return q:take(), nil end)
    assert.same({ "task", "running" }, { tram.type(task), task:status() })
    assert.same(pack(nil, "timeout"), support.after(BRIEF, task.join, task, BRIEF))
    local joiners = {
      sleeper(task.join, task),
      sleeper(tram.or_else, function() return task:join() end, tram.retry),
      sleeper(tram.atomic, function()
        if task:status() == "running" then tram.retry() end
        return task:join(0)
      end),
    }
    q:put(7)
    for _, joiner in ipairs(joiners) do assert.same(pack(true, 7, nil), pack(finish(joiner))) end
    assert.equal("done", task:status())
  end)

  in_run("parks alone, and is woken by any lane", function()
    local requests, replies = tram.queue(1), tram.queue(1)
    local lanes = support.spawn_each(3, function()
      for n in requests:each() do replies:put(-n) end
    end)
    local clients = {}
    for i = 1, 10 do
      clients[i] = tram.go(function()
        local sum = 0
        for n = 1, 100 do
          requests:put(n)
          sum = sum + replies:take()
        end
        return sum
      end)
    end
    local sum = 0
    for _, client in ipairs(clients) do sum = sum + finish(client) end
    requests:close()
    support.finish_each(lanes)
    assert.equal(-10 * 5050, sum)
  end)

  for name, wait in pairs(tasks.waits) do
    in_run("lets the others run while it waits in " .. name, function()
      local held = tram.lock()
      held:acquire()
      local task = sleeper(wait, held)
      assert.equal("ran", finish(tram.go(function() return "ran" end)))
      assert.equal("running", task:status())
      task:cancel()
      assert.same(pack(false, tram.cancelled), pack(task:join()))
    end)
  end

  in_run("owns its locks, which are released when it ends", function()
    local lock, go = tram.lock(), tram.queue()
    local holder = sleeper(function()
      lock:acquire()
      lock:acquire()
      go:take()
      error("with the lock held")
    end)
    assert.same(pack(nil, "timeout"), pack(lock:acquire(0)))
    assert.matches("own", error_of(lock.release, lock))
    go:put(true)
    assert.is_true(lock:acquire(support.PATIENCE))
    assert.is_false((holder:join()))
  end)

  in_run("waits on a condition variable, in order", function()
    local lock, cond, order = tram.lock(), tram.cond(), tram.queue()
    sleeper(lock.with, lock, function() order:put(cond:wait(lock) and "lock") end)
    sleeper(cond.wait, cond, function(notified) order:put(notified and "transaction") end)
    cond:notify_one()
    assert.same({ "lock", 0 }, { order:take(), #order })
    cond:notify_one()
    assert.equal("transaction", order:take())
  end)

  in_run("keeps its siblings off the objects of its deferred call", function()
    local v, go = tram.var(0), tram.queue()
    sleeper(tram.atomic, function()
      v:set(1)
      tram.atomic_defer(function() v:set(go:take()) end, v)
    end)
    local reader = sleeper(v.get, v)
    go:put(2)
    assert.equal(2, finish(reader))
  end)

  in_run("wakes for its predicate, without rerunning its body meanwhile", function()
    local v, runs = tram.var(0), 0
    local task = sleeper(tram.atomic, function()
      runs = runs + 1
      tram.wait_pred(function() return v:get() == 5 end)
    end)
    for _ = 1, 5 do
      v:add(1)
      coroutine.yield()
    end
    finish(task)
    assert.equal(support.runs_for(2), runs)
  end)

  in_run("times out in the order of the deadlines", function()
    local order, start = {}, tram.now()
    for _, n in ipairs { 4, 1, 5, 3, 2 } do
      tram.go(function()
        tram.sleep(start + 0.1 + n * BRIEF - tram.now())
        order[#order + 1] = n
      end)
    end
    tram.sleep(0.1 + 6 * BRIEF)
    assert.same({ 1, 2, 3, 4, 5 }, order)
  end)

  in_run("does not restart a timeout when it reruns", function()
    local q, runs = tram.queue(), 0
    local _, why = tram.atomic(function()
      runs = runs + 1
      return q:take(BRIEF)
    end)
    assert.same({ "timeout", support.runs_for(2) }, { why, runs })
  end)

  in_run("lets the others run when it yields, and gets nothing back", function()
    local log = {}
    local function turns(name)
      for _ = 1, 2 do table.insert(log, name .. select("#", coroutine.yield("ignored"))) end
    end
    tram.go(turns, "a")
    finish(tram.go(turns, "b"))
    assert.same({ "a0", "b0", "a0", "b0" }, log)
  end)

  for name, busy in pairs {
    reads = function(v) return v:get() end,
    transactions = function(v) return tram.atomic(v.get, v) end,
    ["a generator's reads"] = function(v) return coroutine.wrap(v.get)(v) end,
  } do
    in_run("that never blocks in " .. name .. " starves no timer or wake-up", function()
      local done, q = tram.var(false), tram.queue()
      sleeper(function()
        tram.sleep(BRIEF)
        tasks.when_asleep(q.put, q, true)
        done:set(q:take())
      end)
      support.spin_until(function() return busy(done) end, "the sibling")
    end)
  end

  it("is one of thousands that are each woken once", function()
    local COUNT, shared, own, sum = 3000, tram.queue(), {}, 0
    local stats = support.stats_of(function()
      tram.run(function()
        for i = 1, COUNT do
          own[i] = tram.queue()
          tram.go(function()
            local n = shared:take() + own[i]:take()
            sum = sum + n
          end)
        end
        for i = 1, 2 * COUNT do
          coroutine.yield()
          local q = own[i - COUNT] or shared
          q:put(1)
        end
      end)
    end)
    assert.equal(2 * COUNT, sum)
    assert.is_true(stats.wakeups >= COUNT and stats.wakeups <= 2 * COUNT + 1)
  end)

  it("leaves no objects behind", function()
    assert.equal(0, support.leaks_of(function()
      tram.run(function()
        local q = tram.queue()
        local task = tram.go(function() tram.lock():with(q.take, q) end)
        task:join(0)
        q:put { q = tram.var() }
      end)
    end))
  end)
end)

describe("a failure", function()
  local function culprit() error("deep") end
  local LINE = "task_spec.lua:" .. debug.getinfo(culprit, "S").linedefined .. ": in "

  in_run("is joined with a traceback of the user's frames, even after a sleep", function()
    local q = tram.queue()
    local task = sleeper(tram.atomic, function() culprit(q:take()) end)
    q:put(1)
    local ok, problem, traceback = task:join()
    assert.same({ false, "failed" }, { ok, task:status() })
    assert.matches("deep$", problem)
    assert.matches(LINE, traceback, 1, true)
  end)

  it("of tram.run keeps its traceback for whoever joins the lane", function()
    assert.matches(LINE, select(3, tram.spawn(tram.run, culprit):join()), 1, true)
  end)

  it("of a deferred call has a traceback that leads to its cause", function()
    local _, problem, traceback = tram.spawn(tram.atomic, function()
      tram.atomic_defer(culprit)
      tram.atomic_defer(function() error("later") end)
    end):join()
    assert.matches("did commit.*deep$", problem)
    assert.matches(LINE, traceback, 1, true)
  end)

  it("is reported once if nobody joins it, and otherwise not", function()
    local status, _, stderr = support.run_script [[
      local tram = require "tram"
      pcall(tram.run, function()
        tram.go(function() error("forgotten") end)
        tram.go(error, "joined"):join()
        tram.go(tram.sleep, 1e6):cancel()
        error("raised")
      end)
    ]]
    assert.equal(0, status)
    assert.matches("^tram: task failed and was never joined: [^\n]*forgotten\nstack", stderr)
    assert.equal(1, select(2, stderr:gsub("never joined", "")))
  end)
end)
