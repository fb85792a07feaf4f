local Server = require "spec.redis.server"
local process = require "redis_process"
local support = require "spec.lua.support"
local tram = require "tram"
local error_of, finish = support.error_of, support.finish
local error, ipairs, pcall = error, ipairs, pcall

local server

setup(function() server = Server.new() end)
teardown(function() server:remove() end)

local function open() return (server:store()) end

--- In a thread a miss waits in the body, and in a task it reruns that.
local function it_anywhere(name, test)
  it(name, test)
  it(name .. ", in a task", function() tram.run(test) end)
end

describe("a store in Redis", function()
  require "spec.redis.contract"(it_anywhere, assert, open)

  it("is reached by a socket's path too, and keeps prefixes and databases apart", function()
    local function at(url) return tram.store(url, { timeout = Server.PATIENCE }):var("v", url) end
    local tcp = "redis://127.0.0.1:" .. server.port
    local first = at(tcp .. "/1?prefix=a%20b")
    assert.equal(first:get(), at("unix://" .. server.path .. "?db=1&prefix=a b"):get())
    assert.not_equal(first:get(), at(tcp .. "/2?prefix=a%20b"):get())
    assert.not_equal(first:get(), at(tcp .. "/1?prefix=a"):get())
  end)

  it("wakes its sleepers with an error when it is closed", function()
    local store, hash = server:store()
    local queue = store:queue "q"
    local lane, next_item = tram.spawn(queue.take, queue), queue:each()
    server:until_watched(hash, "o:q")
    store:close()
    assert.matches("the store is closed", error_of(next_item, queue))
    assert.matches("the store is closed", select(2, lane:join(support.PATIENCE)))
    assert.matches("the store is closed", error_of(queue.put, queue, 1))
  end)

  it("wakes the sleepers on an object that is deleted", function()
    local store, hash = server:store()
    local queue = store:queue "q"
    local lane = tram.spawn(queue.take, queue)
    server:until_watched(hash, "o:q")
    store:delete "q"
    assert.matches("no queue 'q': it was deleted", select(2, lane:join(support.PATIENCE)))
  end)

  it("reads a table in a table as a frozen one, so that no write is lost", function()
    local t = open():table "t"
    t.record = { count = 1 }
    assert.matches("frozen", error_of(function() t.record.count = 2 end))
  end)
end)

describe("a transaction", function()
  it("that mixes is refused, with no effect, even if it catches that", function()
    local remote, other, own = open():var("v", 0), open():var("v", 0), tram.var(0)
    local function both(a, b) return a:add(1), b:add(1) end
    assert.matches("own objects", error_of(tram.atomic, both, remote, own))
    assert.matches("own objects", error_of(tram.atomic, both, own, remote))
    assert.matches("own objects", error_of(tram.atomic, pcall, both, remote, own))
    assert.matches("two remote stores", error_of(tram.atomic, both, remote, other))
    assert.matches("own objects", error_of(tram.select, { tram.queue(), open():queue "q" }))
    assert.matches("own objects", error_of(tram.atomic_defer, error, own, remote))
    assert.matches("own objects", error_of(tram.atomic, function()
      remote:add(1)
      tram.cond():wait(error)
    end))
    assert.matches("irrevocable", error_of(tram.atomic, function()
      remote:add(1)
      tram.irrevocable()
      other = nil
    end))
    assert.matches("irrevocable", error_of(tram.atomic, function()
      tram.irrevocable()
      remote:add(1)
    end))
    assert.same({ 0, 0, 0 }, { remote:get(), other:get(), own:get() })
  end)

  it("is atomic across two handles of one store", function()
    local store, _, url = server:store()
    local a, b = store:var("a", 0), tram.store(url):var("b", 0)
    assert.same({ 1, 1 }, { tram.atomic(function() return a:add(1), b:add(1) end) })
  end)

  it("may turn out to be local when it is rerun", function()
    local remote, own, runs = open():var("v", 0), tram.var(0), 0
    assert.equal(1, tram.atomic(function()
      runs = runs + 1
      return (runs == 1 and remote or own):add(1)
    end))
    assert.same({ 0, 1 }, { remote:get(), own:get() })
  end)

  it("raises its body's error unchanged, with the body's traceback", function()
    local var, problem = open():var("v", 0), {}
    assert.equal(problem, error_of(tram.atomic, function() error(var:set(1) or problem) end))
    local function culprit() error(var:add(1)) end
    local _, _, traceback = tram.spawn(tram.atomic, function() culprit() end):join()
    assert.matches("culprit", traceback)
    assert.equal(0, var:get())
  end)

  it_anywhere("does not fail or sleep for what an earlier one left in its view", function()
    local var = open():var("v", 0)
    for value, unless in ipairs { error, tram.retry } do
      local set = support.interference(function() var:set(value) end)
      var:get()
      set()
      assert.equal(value, tram.atomic(function()
        return var:get() == value and value or unless()
      end))
    end
  end)

  it_anywhere("does not conflict over a queue's other end, or another key", function()
    local store = open()
    local queue, t = store:queue("q", 10), store:table "t"
    queue:put_all { 1, 2, 3 }
    t.gone = 1
    local function conflicts(mine, theirs)
      local interfere = support.interference(theirs)
      local completed = 0
      tram.atomic(function()
        store:var "new" -- so that the view is fetched, and not one that was left
        mine()
        interfere()
        completed = completed + 1
      end)
      return completed - 1
    end
    local function put() queue:put(4) end
    local function take() queue:take() end
    for expected, cases in pairs {
      [0] = { { put, take }, { take, put }, { put, put },
              { function() t.a = (t.a or 0) + 1 end, function() t.b, t.gone = 1, nil end } },
      [1] = { { take, take }, { function() t.a = t.a + 1 end, function() t.a = 0 end } },
    } do
      for _, case in ipairs(cases) do
        t.a = 1
        store:delete "new"
        assert.equal(expected, conflicts(case[1], case[2]))
      end
    end
  end)

  it_anywhere("sees one state in every attempt, and gets through however long it is", function()
    local store = open()
    local t, vars, stop, SIZE = store:table "t", {}, tram.var(false), 100
    tram.atomic(function()
      for i = 1, SIZE do t[i], vars[i] = 0, store:var("v" .. i, 0) end
    end)
    local writers = support.spawn_each(2, function(n)
      while not stop:get() do
        n = n * 7 % 101
        tram.atomic(function() t[n % 7 + 1] = t[n % 7 + 1] + vars[n]:get() - vars[n]:add(1) end)
      end
    end)
    local torn = 0
    for _ = 1, 3 do
      local before = vars[7]:get()
      vars[7]:wait_until(">", before)
      tram.atomic(function()
        local sum = 0
        for i = 1, SIZE do sum = sum + t[i] + vars[i]:get() end
        if sum ~= 0 then torn = torn + 1 end
        local pause = tram.now() + 0.025
        repeat until tram.now() > pause
        t.audits = (t.audits or 0) + 1
      end)
    end
    stop:set(true)
    support.finish_each(writers)
    assert.same({ 0, 3 }, { torn, t.audits })
  end)

  it_anywhere("reads a thousand keys, vars or items in a few dozen runs and requests", function()
    local store, _, url = server:store()
    local t, queue, vars = store:table "t", store:queue "q", {}
    tram.atomic(function()
      for i = 1, 1000 do t[i] = queue:put(1) and 1 end
    end)
    for i = 1, 1000 do vars[i] = store:var("v" .. i, 1) end
    for _, read in ipairs {
      function(i) return t[i] end, function(i) return vars[i]:get() end,
      function() return queue:take() end,
    } do
      tram.store(url):close() -- which drops the view
      local runs, sum = 0, 0
      local requests = server:requests_of(function()
        tram.atomic(function()
          runs, sum = runs + 1, 0
          for i = 1, 1000 do sum = sum + read(i) end
        end)
      end)
      assert.same({ 1000, true, true }, { sum, runs < 30, requests < 100 })
    end
  end)

  it_anywhere("selects among many queues in two requests", function()
    local store, queues = open(), {}
    for i = 1, 50 do queues[i] = store:queue("q" .. i) end
    queues[50]:put(true)
    assert.equal(2, server:requests_of(function() assert.equal(50, (tram.select(queues))) end))
  end)

  it("fetches the vars that its body names in one request", function()
    local store = open()
    local a, b, c, queue = store:var("a", 1), store:var("b", 2), store:var("c", 3), store:queue "q"
    queue:put(1) -- which outdates the view
    assert.equal(2, server:requests_of(function()
      tram.atomic(function(given) c:set(a:get() + given:get() + c:get()) end, b)
    end))
  end)

  it("takes one request for a lone put, take, get or set", function()
    local store = open()
    local queue, var = store:queue "q", store:var "v"
    for _, call in ipairs { queue.put, queue.take } do
      assert.equal(1, server:requests_of(function() assert(call(queue, 1)) end))
    end
    for _, call in ipairs { var.set, var.get } do
      assert.equal(1, server:requests_of(function() call(var, 1) end))
    end
  end)
end)

describe("a sleeper", function()
  it("is woken for each kind of wait", function()
    local store, hash = server:store()
    local var, t, full, empty = store:var("v", 0), store:table "t", store:queue("f", 1),
      store:queue "e"
    full:put(0)
    for topic, case in pairs {
      ["o:v"] = { function() return var:wait_until(">", 0) end, function() var:add(1) end },
      ["o:f"] = { function() return full:put(1) and 1 end, function() full:take() end },
      ["o:e"] = { function() return tram.select { empty } end, function() empty:put(5) end },
      ["b:1:t"] = { function() return t[1] or tram.retry() end, function() t[1] = 1 end },
    } do
      local lane = topic:find "^b" and tram.spawn(tram.atomic, case[1]) or tram.spawn(case[1])
      server:until_watched(hash, topic)
      case[2]()
      assert.equal(1, finish(lane))
    end
  end)

  it("asks nothing of the server, and is not woken by an equal value or another key", function()
    local store, hash = server:store()
    local var, t = store:var("v", 0), store:table "t"
    local lane = tram.spawn(tram.atomic, function()
      return var:get() > 0 or t[1] or tram.retry()
    end)
    server:until_watched(hash, "b:1:t")
    assert.equal(2, server:requests_of(function()
      var:set(0)
      t[2] = 2
      tram.sleep(0.2)
    end))
    var:set(1)
    assert.is_true(finish(lane))
  end)

  it("reruns only for what it awaits, or once its predicate holds", function()
    for _, wait in ipairs {
      function(goal) return goal:get() == 3 or tram.await(goal) end,
      function(goal) tram.wait_pred(function() return goal:get() == 3 end) end,
    } do
      local store, hash = server:store()
      local other, goal = store:var("other", 0), store:var("goal", 0)
      local lane = tram.spawn(function()
        local seen = {}
        tram.atomic(function()
          seen[other:get()] = true
          wait(goal)
        end)
        return seen
      end)
      for value = 1, 3 do
        server:until_watched(hash, "o:goal")
        tram.atomic(function()
          other:set(value)
          if value == 3 then goal:set(3) end
        end)
      end
      assert.same({ [0] = true, [3] = true }, finish(lane))
    end
  end)

  it("tests its predicate again without the body", function()
    local store, hash = server:store()
    local goal = store:var("goal", 0)
    local lane = tram.spawn(function()
      local seen = {}
      tram.atomic(function()
        seen[goal:get()] = true
        tram.wait_pred(function() return goal:get() == 3 end)
      end)
      return seen
    end)
    for value = 1, 3 do
      server:until_watched(hash, "o:goal")
      goal:set(value)
    end
    assert.same({ [0] = true, [3] = true }, finish(lane))
  end)

  it("can be cancelled, and then takes nothing", function()
    local store, hash = server:store()
    local queue = store:queue "q"
    local lane = tram.spawn(queue.take, queue)
    server:until_watched(hash, "o:q")
    lane:cancel()
    assert.equal(tram.cancelled, (select(2, lane:join(support.PATIENCE))))
    queue:put(1)
    assert.equal(1, #queue)
  end)

  it("shares a few connections with hundreds of other tasks", function()
    local queue, sum = open():queue "q", 0
    local function connections()
      return tonumber(server:call("INFO", "stats"):match "total_connections_received:(%d+)")
    end
    tram.run(function()
      local before = connections()
      for _ = 1, 300 do tram.go(function() local n = queue:take(); sum = sum + n end) end
      for n = 1, 300 do queue:put(n) end
      assert.is_true(connections() - before < 100)
    end)
    assert.same({ 45150, 0 }, { sum, #queue })
  end)
end)

describe("while the server is silent, other coroutines run beside", function()
  --- Only `beside` lets the server go on, so a caller that held up its thread would time out.
  local function check(go, run)
    local store = open()
    local var, queue, results = store:var("v", 0), store:queue "q", {}
    for i, call in ipairs {
      function() return queue:put(1) and 1 end,
      function() return tram.atomic(function() return var:add(queue:take()) + 1 end) end,
    } do
      process.signal(server.pid, "stop")
      local has_begun = tram.var(false)
      run(function()
        go(function()
          has_begun:set(true)
          results[i] = call()
        end)
        go(function()
          support.when_set(has_begun)
          tram.sleep(support.BRIEF)
          process.signal(server.pid, "continue")
        end)
      end)
    end
    assert.same({ 1, 2 }, results)
  end

  it("a task", function() check(tram.go, tram.run) end)

  it("a coroutine of cqueues", function()
    require "tram.cqueues"
    local controller = require("cqueues").new()
    check(function(f) controller:wrap(f) end, function(start)
      start()
      assert(controller:loop())
    end)
  end)

  it("but one that cannot yield waits where it is", function()
    require "tram.cqueues"
    local controller, queue = require("cqueues").new(), open():queue "q"
    controller:wrap(string.gsub, "abc", ".", function(item) queue:put(item) end)
    assert(controller:loop())
    assert.same({ "a", "b", "c" }, queue:drain())
  end)

  it("even for a connection, after a conflict, or behind the reservation", function()
    require "tram.cqueues"
    local store, hash = server:store()
    local controller, var, t = require("cqueues").new(), store:var("v", 0), store:table "t"
    local function add() var:add(1) end
    for i = 1, 40 do
      controller:wrap(function() t[i] = i end)
    end
    local interfere = support.interference(add)
    controller:wrap(string.gsub, "a", ".", function()
      tram.atomic(function()
        store:var "new"
        add()
        interfere()
      end)
      local time = server:call "TIME"
      local expiry = time[1] * 1000 + time[2] / 1000 + 100
      server:call("HSET", hash, "reserved", ("dead %.0f"):format(expiry))
      add()
    end)
    assert(controller:loop())
    local sum = 0
    tram.run(function()
      for _ = 1, 40 do tram.go(add) end
      for _ = 1, 5 do
        tram.go(string.gsub, "a", ".", function()
          local count = tram.count(t)
          sum = sum + count
        end)
      end
    end)
    assert.same({ 43, 200 }, { var:get(), sum })
  end)
end)
