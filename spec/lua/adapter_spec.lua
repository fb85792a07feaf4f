-- What the adapters need of tram.loop, with a small host whose requests are not coroutines.
local own_resume = coroutine.resume
local tram = require "tram"
local support = require "spec.lua.support"

local active, ready = nil, {}

local loop = tram.loop {
  running = function() return active ~= nil, active and active.co == coroutine.running() end,
  owner = function() return active end,
  has_ended = function(request) return request.has_ended end,
  can_wait = function(is_blocked, is_yieldable)
    return is_blocked and is_yieldable and not active.refusal, active.refusal
  end,
  waiter = function()
    local request = active
    return coroutine.yield, function() ready[#ready + 1] = request end, request
  end,
}

local function go_on(request)
  active = request
  request.results = support.pack(own_resume(request.co))
  active = nil
  return request
end

local function start(f, refusal) return go_on { co = coroutine.create(f), refusal = refusal } end

local function settle()
  loop.step()
  local roused = ready
  ready = {}
  for _, request in ipairs(roused) do
    if not request.is_aborted then go_on(request) end
  end
  if roused[1] then return settle() end
end

-- A task that has used up its time slice needs another step.
local function settle_until(condition)
  support.spin_until(function() return settle() or condition() end, "the tasks")
end

local function abort(request)
  request.is_aborted = true
  loop.abandon(request)
end

describe("a request that is aborted", function()
  it("gives up its wait, its locks and its deferred call", function()
    local queue, lock, var = tram.queue(), tram.lock(), tram.var()
    local first = start(function() lock:with(tram.atomic_defer, queue:each(), var) end)
    local second = start(function() return lock:with(tram.atomic, function()
      return queue:take(), var:set(1)
    end) end)
    queue:put "item"
    abort(first)
    settle()
    assert.same({ true, "item" }, { support.unpack(second.results, 1, 2) })
    assert.same({ {}, true }, { tram.waiters(), support.is_free(lock) })
  end)

  it("has the tasks of its tram.run cancelled, but not those that it only started", function()
    local queue, lock, apart = tram.queue(), tram.lock(), nil
    local request = start(function()
      apart = tram.go(queue.take, queue)
      tram.run(lock.with, lock, tram.sleep, 1000)
    end)
    settle_until(function() return #tram.waiters() == 3 end)
    abort(request)
    queue:put "item"
    settle_until(function() return select(2, loop.step()) == 0 end)
    assert.same({ { true, "item" }, true }, { { apart:join() }, support.is_free(lock) })
  end)

  it("gives up its place at a condition variable", function()
    local cond = tram.cond()
    local function wait() return cond:wait(tostring) end
    local first, second = start(wait), start(wait)
    abort(first)
    cond:notify_one()
    settle()
    assert.same(support.pack(true, "true"), second.results)
  end)
end)

describe("a request", function()
  it("owns its locks, whichever coroutine runs it, until it has ended", function()
    local lock = tram.lock()
    local function try() return lock:acquire(0) end
    local request = start(try)
    request.co = coroutine.create(try)
    assert.same({ true, nil }, { go_on(request).results[2], start(try).results[2] })
    assert.is_true(loop.release_ended())
    request.has_ended = true
    assert.is_false(loop.release_ended())
    assert.is_true(support.is_free(lock))
  end)

  it("that cannot wait is told why, and leaves no wait behind", function()
    local queue = tram.queue()
    assert.same(support.pack(false, "cannot block here: it is logging"),
                start(function() queue:take() end, "it is logging").results)
    assert.same({}, tram.waiters())
  end)

  it("is not paused if the host does not want that", function()
    local var = tram.var(0)
    assert.equal("done", start(function()
      local began = tram.now()
      repeat var:add(1) until tram.now() - began > support.BRIEF
      return "done"
    end).results[2])
  end)
end)

local has_unix, unix = pcall(require, "socket.unix")
local describe_with_sockets = has_unix and describe or pending

describe_with_sockets("a bell", function()
  local private = loop.private

  it("lets in only its own process, rings when it is time to step, and leaves no file", function()
    local bell, path = private.listen(false)
    assert.equal(0, (support.run_script("assert(require 'socket.unix'():connect(...))", path)))
    local socket = unix()
    assert(socket:connect(path))
    assert(private.accept(bell))
    assert.equal(1, (support.shell("test -e " .. support.quote(path:match "^(.*)/"))))
    private.attach(bell)
    local queue = tram.queue()
    local request = start(function() return queue:take() end)
    settle()
    tram.spawn(queue.put, queue, "item")
    socket:settimeout(support.PATIENCE)
    while not request.results[2] do
      assert(socket:receive(1))
      settle()
    end
    assert.equal("item", request.results[2])
    private.close(bell)
  end)
end)

it("an adapter says which host it is for", function()
  assert.matches("for nginx", support.error_of(require, "tram.nginx"))
  assert.matches("for HAProxy", support.error_of(require, "tram.haproxy"))
end)
