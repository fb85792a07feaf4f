local Proxy = require "spec.redis.proxy"
local Server = require "spec.redis.server"
local process = require "redis_process"
local support = require "spec.lua.support"
local tram = require "tram"
local error_of, finish = support.error_of, support.finish

local server

setup(function() server = Server.new "--appendonly yes --appendfsync always" end)
teardown(function() server:remove() end)

--- Starts a process in which `store` is the one at `url`. Returns a function that kills it.
local function client(url, source)
  local pid = process.start(("exec %s -e %s"):format(support.lua_command(), support.quote(
    ("local tram = require 'tram'; local store = tram.store %q; %s"):format(url, source))))
  return function()
    process.signal(pid, "kill")
    assert.equal(137, process.wait(pid))
  end
end

describe("a commit whose connection is cut", function()
  if not pcall(require, "socket") then return pending "needs LuaSocket" end
  local proxy
  setup(function() proxy = Proxy.new(server) end)
  teardown(function() proxy:close() end)

  for _, fault in ipairs { "unsent", "unanswered", "late" } do
    local function test()
      local store = tram.store((server:url(proxy.port)))
      local queue, var, deferred = store:queue "q", store:var("v", 0), 0
      local function spoiled(operation, ...)
        proxy:spoil(operation, fault)
        local result = select(2, assert(pcall(...)))
        assert.is_true(proxy:has_spoiled())
        proxy:deliver()
        return result
      end
      assert.is_true(spoiled("put", queue.put, queue, "first"))
      assert.is_true(spoiled("commit", tram.atomic, function()
        tram.atomic_defer(function() deferred = deferred + 1 end)
        return queue:put_all { "second", "third" }
      end))
      assert.equal("first", spoiled("take", queue.take, queue))
      proxy:spoil("commit", fault == "late" and "unsent" or fault)
      proxy:spoil("resolve", "unanswered")
      assert.equal(1, var:add(1))
      assert.same({ { "second", "third" }, 1, 1 }, { queue:drain(), var:get(), deferred })
    end
    it("is made once if it was " .. fault, test)
    it("is made once if it was " .. fault .. ", in a task", function() tram.run(test) end)
  end

  it("is said to be unknown if the server stays out of reach", function()
    local store, _, url = server:store()
    local hasty
    -- So short a timeout can end any request, and this one is to end only those that follow.
    Server.eventually("a first put", function()
      return pcall(function()
        hasty = tram.store(url, { timeout = 0.2 }):queue "q"
        hasty:put(true)
      end)
    end)
    process.signal(server.pid, "stop")
    local first, second = error_of(hasty.put, hasty, "doubtful"), error_of(hasty.put, hasty, "not")
    process.signal(server.pid, "continue")
    assert.matches("no answer within 0.2 s.*nobody can know whether", first)
    assert.matches("no answer within 0.2 s.*did not commit", second)
    local counts = { doubtful = 0, ["not"] = 0, [true] = 0 }
    for _, item in ipairs(store:queue("q"):drain()) do counts[item] = counts[item] + 1 end
    assert.is_true(counts.doubtful <= 1 and counts["not"] == 0)
  end)

  it("is said to be unknown if the server has forgotten the client", function()
    local url, hash = server:url(proxy.port)
    local queue = tram.store(url):queue "q"
    proxy:spoil("put", "fatal")
    local lane = tram.spawn(queue.put, queue, 1)
    Server.eventually("the put", function() return server:fields(hash)["i:0:q"] end)
    for field in pairs(server:fields(hash)) do
      if field:find "^c:" then server:call("HDEL", hash, field) end
    end
    Server.eventually("the lane", function() return proxy:deliver() or lane:join(0) ~= nil end)
    assert.matches("no longer knows this client; nobody can know", select(2, lane:join()))
    assert.same({ true, { 1, 2 } }, { queue:put(2), queue:drain() })
  end)
end)

describe("a sleeper", function()
  local function sleepers()
    local store, hash = server:store()
    local queue, var = store:queue "q", store:var("v", 0)
    local lanes = { tram.spawn(queue.take, queue), tram.spawn(var.wait_until, var, ">", 0) }
    server:until_watched(hash, "o:q")
    server:until_watched(hash, "o:v")
    return lanes, store, hash
  end

  it("misses no change that is made while it is cut off", function()
    local lanes, _, hash = sleepers()
    -- In one step with the cut, and with nothing published.
    local socket = require("tram.redis").connect(server.path)
    for _, words in ipairs {
      { "MULTI" }, { "CLIENT", "KILL", "TYPE", "pubsub" },
      { "HSET", hash, "o:q", "q0 0 1 0", "i:0:q", "\7", "o:v", "v\8", "clock", "99" }, { "EXEC" },
    } do
      socket:send(words)
      assert(socket:receive(Server.PATIENCE))
    end
    assert.same({ 7, 8 }, support.finish_each(lanes))
  end)

  it("outlasts a restart", function()
    local lanes, store = sleepers()
    server:kill()
    server:start()
    tram.atomic(function() store:queue("q"):put(store:var("v"):add(1)) end)
    assert.same({ 1, 1 }, support.finish_each(lanes))
  end)

  it("outlasts a server that takes connections but runs nothing, even behind a latch", function()
    local function connections()
      return tonumber(server:call("INFO", "stats"):match "total_connections_received:(%d+)")
    end
    -- So short a timeout can also end a request before or after the outage, on a slow machine.
    Server.eventually("sleepers that outlast it", function()
      local store, hash, url = server:store()
      local queue, var, lanes = store:queue "q", store:var("v", 0), {}
      local function sleep(name)
        local hasty = tram.store(url, { timeout = 0.3, lease = 0.2 })
        return name == "q" and hasty:queue(name):take() or hasty:var(name):wait_until(">", 0)
      end
      server:call("HSET", hash, "o:locked", "v\1", "l:locked", "alive 1 0")
      local holder = require("tram.redis").connect(server.path)
      holder:send { "SUBSCRIBE", hash .. ":alive" }
      assert(holder:receive(Server.PATIENCE))
      for name, topic in pairs { q = "o:q", v = "o:v", locked = "l:locked" } do
        local lane = tram.spawn(pcall, sleep, name)
        Server.eventually("a sleeper", function()
          return server:fields(hash)["w:" .. topic] or lane:join(0)
        end)
        lanes[#lanes + 1] = lane
      end
      server:call("CLIENT", "PAUSE", 1000 * Server.PATIENCE, "WRITE")
      server:call("CLIENT", "KILL", "TYPE", "pubsub")
      local enough = connections() + 15
      Server.eventually("several timeouts", function()
        enough = enough + 1 -- for the connection that asks
        return connections() >= enough or lanes[1]:join(0) or lanes[2]:join(0) or lanes[3]:join(0)
      end)
      server:call("CLIENT", "UNPAUSE")
      queue:put(var:add(1))
      local woken = 0
      for _, lane in ipairs(lanes) do
        local _, result = finish(lane)
        woken = woken + (result == 1 and 1 or assert.matches("the store at", result) and 0)
      end
      return woken == 3
    end)
  end)

  it("is woken when a store that has been wiped is made again", function()
    local lanes, store, hash = sleepers()
    server:call("DEL", hash)
    tram.atomic(function() store:queue("q"):put(store:var("v", 1):get()) end)
    for _, lane in ipairs(lanes) do
      local ok, result = lane:join(support.PATIENCE)
      assert(result == 1 or ok == false and result:find "the server has lost it", result)
    end
  end)
end)

describe("nothing is lost or repeated", function()
  it("while the server is killed, connections are cut, and scripts are flushed", function()
    local store = server:store()
    local from, to, count, stop = store:queue("from", 4), store:queue "to", store:var("n", 0),
      tram.var()
    local producer = tram.spawn(function()
      local sent = 0
      while not stop:get() do sent = from:put(sent + 1) and sent + 1 end
      from:close()
      return sent
    end)
    local movers = support.spawn_each(2, function(n)
      local function move()
        local item = from:take()
        return item and count:add(1) and to:put(item)
      end
      local function work() while tram.atomic(move) do end end
      if n == 1 then work() else tram.run(work) end
    end)
    local received = 0
    local function receive(more)
      for _ = 1, more do
        received = received + 1
        assert.equal(received, to:take(support.PATIENCE))
      end
    end
    for round = 1, 9 do
      receive(#to + 5)
      if round % 3 == 0 then
        server:kill()
        server:start()
      elseif round % 3 == 1 then
        server:call("CLIENT", "KILL", "TYPE", "normal")
        server:call("CLIENT", "KILL", "TYPE", "pubsub")
      else
        server:call("SCRIPT", "FLUSH")
      end
    end
    stop:set(true)
    local sent = finish(producer)
    support.finish_each(movers)
    receive(sent - received)
    assert.same({ sent, 0 }, { count:get(), #to })
  end)

  it("when a client is killed among its commits", function()
    local store, _, url = server:store()
    local var, queue = store:var("v", 0), store:queue "q"
    for _ = 1, 3 do
      local before = var:get()
      local kill = client(url, [[
        local var, queue = store:var "v", store:queue "q"
        while true do tram.atomic(function() queue:put(var:add(1)) end) end]])
      assert(var:wait_until(">", before + 3, support.PATIENCE))
      kill()
    end
    local count, items = tram.atomic(function() return var:get(), queue:drain() end)
    assert.equal(count, #items)
    for i = 1, count do assert.equal(i, items[i]) end
  end)

  it("when memory is full: what adds is refused whole, and takes go on", function()
    local store = server:store()
    local queue, t, var = store:queue "q", store:table "t", store:var("v", 0)
    queue:put_all { 1, 2, 3 }
    finally(function() server:call("CONFIG", "SET", "maxmemory", "0") end)
    server:call("CONFIG", "SET", "maxmemory", "1")
    assert.matches("OOM.*did not commit", error_of(queue.put, queue, 4))
    assert.matches("OOM.*did not commit", error_of(tram.atomic, function()
      t[var:add(1)] = queue:take()
    end))
    assert.same({ 1, 2 }, { finish(tram.spawn(queue.take, queue)), tram.atomic(queue.take, queue) })
    assert.same({ { 3 }, 0, 0 }, { queue:drain(), tram.count(t), var:get() })
    assert.same({ nil, "timeout" }, { queue:take(support.BRIEF) })
  end)
end)

describe("a client that is killed", function()
  it("in a deferred call keeps its objects while it lives, and not for long after", function()
    local url = server:url()
    local store = tram.store(url, { lease = 0.05 })
    local var, entered = store:var("v", 0), store:queue "entered"
    local kill = client(url .. "&lease=0.05", [[
      tram.atomic(function()
        store:var("v"):set(1)
        tram.atomic_defer(function()
          store:queue("entered"):put(true)
          tram.sleep(math.huge)
        end, store:var "v")
      end)]])
    assert(entered:take(support.PATIENCE))
    assert.same({ nil, "timeout" }, { tram.within(0.3, var.get, var) })
    kill()
    assert.same({ true, 1 }, { tram.within(support.PATIENCE, var.get, var) })
  end)

  it("or cut off there, is told if others have had them", function()
    local var = tram.store(server:url(), { lease = 0.05 }):var("v", 0)
    assert.matches("did commit.*others had the objects", error_of(tram.atomic_defer, function()
      server:call("CLIENT", "KILL", "TYPE", "pubsub")
      finish(tram.spawn(var.add, var, 1))
    end, var))
  end)

  it("with the reservation holds off writers only until that expires", function()
    local store, hash = server:store()
    local queue = store:queue "q"
    local function server_time()
      local time = server:call "TIME"
      return time[1] * 1000 + math.floor(time[2] / 1000)
    end
    local expiry = server_time() + 200
    server:call("HSET", hash, "reserved", ("dead %.0f"):format(expiry))
    assert.is_true(queue:put(1, 0))
    assert.is_true(server_time() >= expiry)
    assert.is_nil(server:fields(hash).reserved)
  end)
end)

describe("a request that its host aborts", function()
  it("gives up the objects of its deferred call, though it is never collected", function()
    require "tram.cqueues"
    local var = tram.store(server:url(), { lease = 0.05 }):var("v", 0)
    local controller, loop, entered = require("cqueues").new(), tram.loop(), tram.var()
    local request, result
    controller:wrap(tram.atomic_defer, function()
      request = coroutine.running()
      entered:set(true)
      require("cqueues").sleep(1e6)
    end, var)
    controller:wrap(function()
      support.when_set(entered)
      loop.abandon(request)
      result = { tram.spawn(tram.within, support.PATIENCE, var.add, var, 1):join() }
    end)
    while not result do assert(controller:step()) end
    assert.same({ true, true, 1 }, result)
  end)
end)

describe("a password", function()
  local guarded
  setup(function()
    guarded = Server.new "--requirepass 's3cret/@'"
    guarded.password = "s3cret/@"
    guarded:call("ACL", "SETUSER", "shop", "on", ">s3cret2", "~tram:{shop}", "&tram:{shop}*",
                 "+hmget", "+hget", "+hset", "+hdel", "+hexists", "+evalsha", "+script|load",
                 "+publish", "+subscribe", "+pubsub|numsub", "+time", "+ping")
  end)
  teardown(function() guarded:remove() end)

  local function url(credentials, rest)
    return ("redis://%s127.0.0.1:%d%s"):format(credentials, guarded.port, rest or "")
  end
  local PATIENT = { timeout = Server.PATIENCE }

  it("goes in the URL or the options, with or without a user", function()
    assert.equal(1, tram.store(url ":s3cret%2F%40@", PATIENT):var("v", 1):get())
    local options = { password = "s3cret/@", timeout = Server.PATIENCE }
    assert.equal(1, tram.store("unix://" .. guarded.path, options):var("v", 2):get())
    local queue = tram.store(url("shop:s3cret2@", "?prefix=shop"), PATIENT):queue "q"
    local lane = tram.spawn(queue.take, queue)
    guarded:until_watched("tram:{shop}", "o:q")
    tram.atomic_defer(function() queue:put(3) end, queue)
    assert.equal(3, finish(lane))
  end)

  it("that is wrong or missing is an error at once, and is in no message", function()
    for expected, wrong in pairs {
      WRONGPASS = url ":s3cret-not@", NOAUTH = url "", NOPERM = url "shop:s3cret2@",
      ["follow a ':'"] = url "s3cret@", ["must be escaped"] = url ":s3cret/@",
      ["hexadecimal"] = url ":s3cret%@", ["unknown parameter"] = url("", "?s3cret"),
      ["port must"] = "redis://:s3cret@127.0.0.1:0", ["no host"] = "redis://:s3cret@",
      ["must begin"] = "s3cret", TLS = "rediss://:s3cret@127.0.0.1:0",
      ["absolute path"] = "unix://s3cret", database = url(":s3cret@", "/x"),
      brace = url(":s3cret@", "?prefix=a}"),
    } do
      local problem = error_of(tram.store, wrong, PATIENT)
      assert.matches(expected, problem, 1, true)
      assert.not_matches("s3cret", problem)
    end
  end)
end)

describe("tram.store", function()
  it("fails at once where no server listens", function()
    local port = process.reserve_port()
    assert.matches("127.0.0.1:" .. port .. ": Connection refused",
                   error_of(tram.store, "redis://127.0.0.1:" .. port), 1, true)
  end)

  it("takes 6379 for the port, and reads an IPv6 address", function()
    local rock = {}
    assert(loadfile "csrc/redis/url.lua")({ fail = error }, {}, {}, rock)
    assert.equal("example.test:6379", rock.settings_of("redis://example.test").address)
    assert.equal("::1:7000", rock.settings_of("redis://[::1]:7000/0").address)
  end)
end)
