-- No task starves its siblings, whichever Tram call it repeats or reruns.
local tram = require "tram"
local support = require "spec.lua.support"
local error, pcall = error, pcall

local function nothing() end

-- Repeats `call` in a task, until a sibling has slept.
local function repeats(call)
  local is_done, deadline = false, os.time() + support.PATIENCE
  tram.run(function()
    local sibling = tram.go(function()
      tram.sleep(0.002)
      is_done = true
    end)
    while not is_done and os.time() < deadline do call(sibling) end
    assert.is_true(is_done)
  end)
end

local var, queue, shared, lock = tram.var(0), tram.queue(), tram.table { 1 }, tram.lock()
local cond, promise, ended = tram.cond(), tram.promise(), tram.spawn(nothing)
local frozen, idle_pool = tram.freeze { 1 }, tram.pool(1)
local closed_pool = tram.pool(1)
closed_pool:close()
local object = tram.share(setmetatable({}, { __index = nothing, __add = nothing }))

-- By the name of the module's function; any other name is a further case.
local calls = {
  atomic = function() tram.atomic(nothing) end,
  atomic_defer = function() tram.atomic_defer(nothing) end,
  await = function() tram.within(0, tram.await, var) end,
  barrier = function() tram.barrier(1) end,
  count = function() tram.count(shared) end,
  engine = function() tram.engine() end,
  freeze = function() tram.freeze {} end,
  getmetatable = function() tram.getmetatable(object) end,
  rawget = function() tram.rawget(frozen, 1) end,
  rawset = function() tram.rawset(shared, 1, 1) end,
  setmetatable = function() tram.setmetatable(shared, nil) end,
  share = function() tram.share {} end,
  go = function() tram.go(nothing) end,
  irrevocable = function() tram.atomic(tram.irrevocable) end,
  or_else = function() tram.or_else(tram.retry, nothing) end,
  ordered_for = function() tram.ordered_for(1, 0, nothing) end,
  pairs = function() tram.pairs(shared) end,
  retry = function() tram.within(0, tram.retry) end,
  run = function() tram.run(nothing) end,
  select = function() tram.select({ queue }, 0) end,
  semaphore = function() tram.semaphore(1) end,
  shared = function() tram.shared "nothing has this name" end,
  sleep = function() tram.sleep(0) end,
  snapshot = function() tram.snapshot(shared) end,
  sleep_until = function() tram.sleep_until(0) end,
  parcel = function() tram.parcel(io.tmpfile()):open():close() end,
  spawn = function() tram.spawn(nothing) end,
  pool = function() tram.pool(1) end,
  detect_deadlock = function() tram.detect_deadlock(true) end,
  type = function() tram.type(var) end,
  wait_pred = function() tram.wait_pred(function() return true end) end,
  within = function() tram.within(0, nothing) end,

  ["a failing body"] = function() pcall(tram.atomic, error, "no") end,
  ["a failing deferred call"] = function() pcall(tram.atomic_defer, error) end,
  ["a refused call"] = function() pcall(lock.release, lock) end,
  ["a call in a generator"] = function() coroutine.wrap(tram.now)() end,
  ["an empty map"] = function() idle_pool:map(nothing, {}) end,
  ["a closed pool's submit"] = function() pcall(closed_pool.submit, closed_pool, nothing) end,
  ["lane:cancel"] = function() ended:cancel() end,
  ["task:status"] = function(sibling) sibling:status() end,
  ["task:join"] = function(sibling) sibling:join(0) end,
  ["var:get"] = function() var:get() end,
  ["var:update"] = function() var:update(math.abs) end,
  ["queue:take"] = function() queue:take(0) end,
  ["queue:drain"] = function() queue:drain() end,
  ["queue:put_all"] = function() queue:put_all {} end,
  ["queue:each"] = function() queue:each() end,
  ["#queue"] = function() return #queue end,
  ["indexing"] = function() return shared[1] end,
  ["indexing a frozen table"] = function() return frozen[1] end,
  ["#frozen"] = function() return #frozen end,
  ["an __index function"] = function() return object.absent end,
  ["an operator"] = function() return object + 1 end,
  ["lock:with"] = function() lock:with(nothing) end,
  ["cond:wait"] = function() cond:wait(nothing, 0) end,
  ["promise:status"] = function() promise:status() end,
}

describe("a task lets its sibling run while it repeats", function()
  for name, f in pairs(tram) do
    -- A state has one loop for good, and the rest need no argument.
    if type(f) == "function" and name ~= "loop" then
      calls[name] = calls[name] or function() f() end
    end
  end
  for name, call in pairs(calls) do
    it(name, function() repeats(call) end)
  end

  it("a call that fails because it is cancelled", function()
    repeats(function()
      tram.run(function()
        local is_done, task = false, nil
        task = tram.go(function()
          pcall(task.cancel, task)
          tram.go(function() is_done = true end)
          support.spin_until(function() return pcall(queue.take, queue) or is_done end, "a turn")
        end)
        assert.is_true((task:join()))
      end)
    end)
  end)

  it("a body whose reads change before it can sleep", function()
    local ticks, requests, is_done = tram.var(0), support.flag(), false
    local writer = tram.spawn(function()
      while not support.is_raised(requests) do ticks:add(1) end
    end)
    finally(function() support.raise(requests); support.finish(writer) end)
    tram.run(function()
      local deadline = os.time() + support.PATIENCE
      tram.go(function() tram.sleep(0.002); is_done = true end)
      tram.atomic(function()
        if is_done or os.time() > deadline then return end
        ticks:get()
        for _ = 1, 1e4 do nothing() end
        tram.retry()
      end)
      assert.is_true(is_done)
    end)
  end)
end)

describe("a task whose calls cannot yield is paused just after", function()
  if support.LUAJIT then return pending "needs a Lua whose hooks can yield" end
  local list, empty, unpack = tram.table { 2, 1 }, tram.table(), support.unpack
  local polls = {
    ipairs = function() for _ in ipairs(list) do end end,
    ["table.remove"] = function() table.remove(empty) end,
    ["table.concat"] = function() table.concat(list) end,
    ["table.unpack"] = function() assert(select("#", unpack(list)) == 2) end,
    ["table.sort"] = function() table.sort(list, function(a, b) return a < b end) end,
    ["string.gsub"] = function() string.gsub("ab", ".", function() var:get() end) end,
  }
  for name, poll in pairs(polls) do
    it(name, function() repeats(poll) end)
  end

  it("in generators, which yield only their own values", function()
    local next_number, count = coroutine.wrap(function()
      for n = 1, math.huge do
        local inner = coroutine.wrap(function() polls["table.unpack"](); coroutine.yield() end)
        coroutine.yield(n, inner())
      end
    end), 0
    repeats(function()
      count = count + 1
      assert(select("#", next_number()) == 1)
    end)
    assert.equal(count + 1, next_number())
  end)

  it("in a generator that never yields, and that nobody else may resume meanwhile", function()
    tram.run(function()
      local refusal, is_polling
      local generator = coroutine.create(function()
        is_polling = true
        local deadline = os.time() + support.PATIENCE
        while not refusal and os.time() < deadline do polls.ipairs() end
        return "done"
      end)
      tram.go(function()
        repeat coroutine.yield() until is_polling
        refusal = select(2, coroutine.resume(generator))
      end)
      assert.same({ true, "done" }, { coroutine.resume(generator) })
      assert.matches("blocked in Tram", refusal)
    end)
  end)

  it("and never in the middle, so two that insert lose nothing", function()
    local target, inserted, turns, last = tram.table(), 0, 0, nil
    local function insert(who)
      local deadline = os.time() + support.PATIENCE
      while turns < 6 and os.time() < deadline do
        table.insert(target, who)
        inserted, turns, last = inserted + 1, turns + (who == last and 0 or 1), who
      end
    end
    tram.run(function()
      tram.go(insert, 1)
      insert(2)
    end)
    assert.is_true(turns >= 6)
    assert.equal(inserted, #target)
  end)
end)

describe("a pause", function()
  it("lets no task run that its caller has only just started", function()
    local unset = 0
    tram.run(function()
      for _ = 1, 5000 do
        local second
        tram.go(function() unset = unset + (second and 0 or 1) end)
        second = tram.go(nothing)
      end
    end)
    assert.equal(0, unset)
  end)

  it("keeps the error and the traceback of a call that fails", function()
    local function culprit() error "mine" end
    tram.run(function()
      tram.go(function() for _ = 1, 2000 do pcall(tram.atomic, error, "another's") end end)
      for _ = 1, 20 do
        local _, problem, traceback = tram.go(function()
          for _ = 1, 4 do tram.now() end
          local until_over = os.clock() + 0.0011
          repeat until os.clock() > until_over
          tram.atomic(function() culprit() end)
        end):join()
        assert.matches("mine$", problem)
        assert.matches("culprit", traceback)
      end
    end)
  end)
end)
