-- States that move between threads, and threads that run several states.
local support = require "spec.lua.support"
local Site = require "spec.embed.site"

local site, moves

setup(function()
  site = Site.new()
  moves = site:build("moves", "moves.c", Site.TRAM, Site.LUA)
end)

teardown(function() site:remove() end)

local function output_of(...)
  local words = { moves }
  for i, step in ipairs { ... } do words[i + 1] = support.quote(step) end
  return site:sh(table.concat(words, " "))
end

-- A host's loop, whose coroutines `start` makes and runs.
local LOOP = [[
  tram = require "tram"
  local resume, own = coroutine.resume, setmetatable({}, { __mode = "k" })
  lock, queue = tram.shared("lock", tram.lock), tram.shared("queue", tram.queue)
  loop = tram.loop {
    running = function() return own[coroutine.running() or 0], true end,
    waiter = function()
      local co = coroutine.running()
      return coroutine.yield, function() assert(resume(co)) end
    end,
  }
  function go_on(co) assert(resume(co)); return co end
  function start(f)
    local co = coroutine.create(f)
    own[co] = true
    return go_on(co)
  end
  function hold() print((lock:acquire(0))); coroutine.yield(); lock:release() end
]]

describe("a state that moves to another thread", function()
  it("keeps its coroutines apart as owners", function()
    assert.equal("true\nnil\n", output_of("A main:" .. LOOP,
      "A new:first = start(hold); start(function() print((lock:acquire(0))) end)"))
  end)

  it("still parks a coroutine, and not the thread", function()
    assert.equal("parked\n7\n", output_of("A main:" .. LOOP,
      "A new:taker = start(function() print(queue:take(30)) end); print 'parked'",
      "A new:queue:put(7); loop.step()"))
  end)

  it("takes along the lock of a coroutine, though the thread has ended", function()
    assert.equal("true\nnil\ntrue\n", output_of("A new:" .. LOOP .. "holder = start(hold)",
      "A main:print((lock:acquire(0)))", "A new:go_on(holder)", "A main:print(lock:acquire(0))"))
  end)

  it("takes along its tasks, with their locks, predicates and deferred calls", function()
    assert.equal("true\tdone\n", output_of([[A new:
      tram = require "tram"
      loop, lock, var, gate = tram.loop(), tram.lock(), tram.var(0), tram.promise()
      task = tram.go(lock.with, lock, function()
        tram.wait_pred(function() return var:get() == 2 end)
        tram.atomic_defer(function() gate:join(); var:add(1) end, var)
        return "done"
      end)
      loop.step()]],
      "A main:var:set(1); loop.step()", "A new:var:set(2); loop.step()",
      "A new:gate:resolve(); loop.step()", "A main:print(task:join(0)); assert(var:get() == 3)"))
  end)

  it("may close there, while the first thread goes on", function()
    assert.equal("true\ntrue\n", output_of("A main:" .. LOOP .. "holder = start(hold)",
      "A new:close", "B main:print(require('tram').shared('lock'):acquire(0))"))
  end)
end)

describe("a state that shares a thread", function()
  it("does not act for another state's coroutine", function()
    assert.equal("true\nnil\n", output_of("A main:" .. LOOP .. "holder = start(hold)",
      "B main:print((require('tram').shared('lock'):acquire(0)))"))
  end)
end)

describe("C code", function()
  it("acts for the loop's coroutine that calls it, and afterwards for the thread", function()
    assert.equal("true\nfalse\n", output_of("A main:" .. LOOP .. [[
      holder = start(function()
        lock:with(function()
          tram.go(tram.now)
          print(acquire_in_c(lock))
          coroutine.yield()
        end)
      end)
      loop.release_ended()
      print(acquire_in_c(lock))]]))
  end)
end)

describe("a state that another's task calls into", function()
  local function output_of_task(b, task)
    return output_of("B main:" .. LOOP .. b,
      "A main:" .. LOOP .. "tram.run(function() " .. task .. " end)")
  end

  it("leaves the task its own locks, and not those of its loop's coroutines", function()
    assert.equal("true\nnil\n", output_of_task("", [[tram.lock():with(function()
      on_b "holder = start(hold)"
      print((lock:acquire(0)))
    end)]]))
  end)

  it("lets it be cancelled once a deferred call there has ended", function()
    assert.equal("cancelled\n", output_of_task("co = coroutine.wrap(tram.atomic_defer)", [[
      local task = tram.go(function() on_b "co(coroutine.yield)"; tram.sleep(1e6) end)
      coroutine.yield()
      on_b "co()"
      task:cancel()
      task:join()
      print(task:status())]]))
  end)

  it("does not raise again a cancellation that it has caught", function()
    assert.equal("7\n", output_of_task("", [[
      local task
      task = tram.go(function()
        pcall(task.cancel, task)
        on_b "queue:put(7); print(queue:take())"
      end)]]))
  end)
end)
