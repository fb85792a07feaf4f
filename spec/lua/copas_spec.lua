local has_copas, copas = pcall(require, "copas")
if not (has_copas and copas.pauseforever) then
  return pending "tram.copas needs copas 4, which is not installed"
end

require "tram.copas"
local socket = require "socket"
local tram = require "tram"
local support = require "spec.lua.support"
local tasks = require "spec.lua.tasks"

-- Runs each function as a copas thread, until the loop has nothing left to do.
local function run(...)
  local problem
  copas.seterrorhandler(function(message) problem = problem or message end, true)
  for _, f in ipairs { ... } do copas.addthread(f) end
  copas.loop()
  if problem then error(problem, 0) end
end

describe("under tram.copas, a thread", function()
  it("parks alone, in a generator too, until a lane wakes it or its time is up", function()
    local queue, log = tram.queue(), {}
    run(function() log.taken = coroutine.wrap(queue.take)(queue) end, function()
      log.timed = support.after(support.BRIEF, queue.take, tram.queue(), support.BRIEF)[2]
      support.finish(tram.spawn(queue.put, queue, "item"))
    end, function() assert(tram.spawn(tram.sleep, support.BRIEF):join(1000)) end)
    assert.same({ taken = "item", timed = "timeout" }, log)
  end)

  it("takes turns with the others for a lock, and for a deferred call", function()
    local lock, count = tram.lock(), tram.var(0)
    local function increment()
      local before = count:get()
      copas.pause()
      count:set(before + 1)
    end
    local function with() for _ = 1, 10 do lock:with(increment) end end
    local function defer() for _ = 1, 10 do tram.atomic_defer(increment, count) end end
    run(with, with, with)
    run(defer, defer, defer)
    assert.equal(60, count:get())
  end)

  it("gives up its locks when it ends, and its wait too when it is removed", function()
    local lock, queue, item = tram.lock(), tram.queue(), nil
    local removed = copas.addthread(lock.with, lock, queue.take, queue)
    run(function() item = lock:acquire() and queue:take() end, function()
      copas.removethread(removed)
      queue:put "item"
    end)
    assert.same({ "item", true }, { item, support.is_free(lock) })
  end)

  it("runs tasks, in which copas' own waits raise", function()
    local queue, log = tram.queue(), {}
    tasks.when_asleep(queue.put, queue, "item")
    run(function()
      tram.go(function() log.taken = queue:take() end)
      log.problem = support.error_of(tram.run, copas.pause, 1000)
    end)
    assert.equal("item", log.taken)
    assert.matches("yields to its host", log.problem)
  end)

  it("serves a connection from a pool", function()
    local server, pool, answer = assert(socket.bind("127.0.0.1", 0)), tram.pool(1), nil
    copas.addserver(server, copas.handler(function(client)
      client:send(select(2, pool:submit(string.upper, (client:receive())):join()) .. "\n")
    end))
    run(function()
      local client = copas.wrap(socket.tcp())
      assert(client:connect(server:getsockname()))
      client:send "word\n"
      answer = client:receive()
      client:close()
      copas.removeserver(server)
      pool:close()
    end)
    assert.equal("WORD", answer)
  end)

  it("parks in a lane too, where copas has Tram's coroutine.resume", function()
    local queue, require = tram.queue(), require
    assert.equal("item", support.finish(tram.spawn(function()
      require "tram.copas"
      local own, item = require "copas", nil
      own.addthread(function() item = queue:take() end)
      own.loop(function() queue:put "item" end)
      return item
    end)))
  end)
end)
