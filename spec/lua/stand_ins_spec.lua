-- What hosts do to Tram when it has no adapter, with stand-ins. `make hosts` has the real ones.
local own_resume, own_wrap = coroutine.resume, coroutine.wrap -- Lua's, until there are tasks
local tram = require "tram"
local support = require "spec.lua.support"
local error_of, finish, yield = support.error_of, support.finish, coroutine.yield

local host
do
  local stem = os.tmpname()
  local path = support.WINDOWS and stem .. ".dll" or stem
  local extra = support.WINDOWS and " -Ispec/platforms/windows $LUA_LIBS" or ""
  local status, _, problem = support.shell(
    "$TEST_CC -shared -fPIC $LUA_CFLAGS spec/embed/fibers.c -o " .. support.quote(path) .. extra,
    100)
  assert(status == 0, problem)
  host = assert(package.loadlib(path, "luaopen_fibers"))()
  support.shell(("rm -f %s %s"):format(support.quote(stem), support.quote(path)))
end

local function seen_by_lane(var) return finish(tram.spawn(var.get, var)) end

local ADAPTERS = "tram.nginx, tram.haproxy, tram.tarantool, tram.copas"

-- Each calls `f` with `var` to itself, in one way.
local function guards(var)
  local lock = tram.lock()
  return {
    with = function(f) lock:with(f) end,
    acquire = function(f) lock:acquire(); f(); lock:release() end,
    defer = function(f) tram.atomic_defer(f, var) end,
    ["defer in a branch"] = function(f)
      tram.or_else(tram.retry, function() tram.atomic_defer(f, var) end)
    end,
  }
end

for resumer, resume in pairs { Lua = own_resume, C = host.resume } do
  describe("coroutines that a host resumes from " .. resumer, function()
    for name in pairs(guards()) do
      it("are never both inside " .. name, function()
        local count = tram.var(0)
        local guard = guards(count)[name]
        local function request()
          guard(function()
            local before = count:get()
            yield()
            count:set(before + 1)
          end)
        end
        local first, second, third =
          coroutine.create(request), coroutine.create(request), coroutine.create(request)
        assert(resume(first))
        assert.matches(ADAPTERS, select(2, resume(second)))
        for _, co in ipairs { first, third, third } do assert(resume(co)) end
        assert.equal(2, seen_by_lane(count))
      end)

      it("share " .. name .. " with their generators, either way", function()
        local guard, entries = guards(tram.var())[name], 0
        local function enter() guard(function() entries = entries + 1 end) end
        assert(resume(coroutine.create(function()
          guard(own_wrap(enter))
          local generator = own_wrap(function() guard(yield) end)
          generator()
          enter()
          generator()
        end)))
        assert.equal(2, entries)
      end)
    end

    it("do not see what another's deferred call has locked, but can give up", function()
      local var, other, lock = tram.var(0), tram.var(0), tram.lock()
      local holder = coroutine.create(function() lock:with(tram.atomic_defer, yield, var) end)
      local reader = coroutine.create(function()
        assert.matches(ADAPTERS, error_of(var.get, var))
        assert.matches(ADAPTERS, error_of(lock.subscribe, lock))
        assert.same({ nil, "timeout" }, { lock:acquire(0) })
        assert.equal(1, tram.or_else(function() return var:get() end, function() return 1 end))
        other:set(1)
        yield()
        var:set(other:get())
      end)
      for _, co in ipairs { holder, reader, holder, reader } do assert(resume(co)) end
      assert.equal(1, seen_by_lane(var))
    end)
  end)
end

it("a coroutine is not taken for another's resumer because it refers to that", function()
  local lock = tram.lock()
  local started = coroutine.create(function() lock:with(yield) end)
  assert(own_resume(started))
  assert.matches(ADAPTERS, own_wrap(function()
    local handle = started
    return error_of(lock.with, lock, tostring, handle)
  end)())
  assert(own_resume(started))
end)

for name in pairs(guards()) do
  describe("generators that yield inside " .. name, function()
    local guard

    before_each(function() guard = guards(tram.var())[name] end)

    local function items()
      return coroutine.wrap(function() guard(function() yield(1); yield(2) end) end)
    end

    local function doubled(source)
      return coroutine.wrap(function()
        for item in source do guard(function() yield(2 * item) end) end
      end)
    end

    it("share it with all that a loop over them runs", function()
      local sum = 0
      for outer in doubled(items()) do
        for inner in items() do sum = sum + outer * inner end
      end
      assert.equal(18, sum)
    end)

    it("share it with a generator that takes over the loop", function()
      local source, all = items(), {}
      source()
      for item in doubled(source) do all[#all + 1] = item end
      assert.same({ 4 }, all)
    end)

    it("all act for their task", function()
      assert.same({ 1, 1, 2, 2 }, tram.run(function()
        local first, second = items(), items()
        return { first(), second(), first(), second(), first(), (second()) }
      end))
    end)

    it("are not taken for iterators when a host loops over a set of them", function()
      for first in pairs { [items()] = true } do
        first()
        assert.matches(ADAPTERS, error_of(items()))
        repeat until not first()
      end
    end)
  end)
end

it("a coroutine that takes a lock again shares it with its new resumer only", function()
  local lock = tram.lock()
  local generator = own_wrap(function()
    for _ = 1, 2 do
      lock:with(yield)
      yield()
    end
  end)
  local old = own_wrap(function()
    generator()
    generator()
    yield()
    return error_of(lock.acquire, lock)
  end)
  old()
  own_wrap(function()
    generator()
    lock:with(tram.now)
  end)()
  assert.matches(ADAPTERS, old())
  generator()
  assert.is_true(support.is_free(lock))
end)

describe("a host's call that yields, in a task,", function()
  local REFUSED = "cannot make a call that yields to its host"

  local function in_request(f, ...) return own_wrap(tram.run)(f, ...) end

  for name, call in pairs { Lua = function() return yield "read" end, C = host.yield_once } do
    it("raises there, if it is in " .. name, function()
      assert.same({ false, "went on" }, { in_request(function()
        local ok, problem = pcall(function() return (call()) end)
        assert.matches(REFUSED, problem)
        yield()
        return ok, "went on"
      end) })
      assert.matches(REFUSED, error_of(in_request, call))
    end)
  end

  it("fails the task if it will not return, and leaves no lock held", function()
    local lock = tram.lock()
    assert.matches(REFUSED, error_of(in_request, lock.with, lock, host.yield_for_ever))
    assert.is_true(support.is_free(lock))
  end)
end)

-- ThreadSanitizer loses track of a thread that switches stacks.
local describe_fibers = os.getenv "SANITIZE" == "thread" and pending or describe

describe_fibers("a fiber switch", function()
  local SWITCHED = "switched to another fiber"

  local function started(f, ...)
    local fiber = host.new(f, ...)
    assert.same({}, { fiber() })
    return fiber
  end

  local function run(f, ...) return select(2, assert(host.new(f, ...)())) end

  for name, enclose in pairs {
    atomic = tram.atomic,
    or_else = function(body) tram.or_else(tram.retry, body) end,
    nested = function(body) tram.atomic(pcall, tram.atomic, body) end,
    generator = function(body) tram.atomic(function() coroutine.wrap(body)() end) end,
  } do
    it("in a body (" .. name .. ") undoes that, and harms no other fiber", function()
      local own, other = tram.var(0), tram.var(0)
      local function body()
        own:add(1)
        host.pause()
        pcall(own.add, own, 1)
      end
      for _, order in ipairs { { 1, 2, 3 }, { 3, 2, 1 }, { 2, 1, 3 } } do
        local fibers = { started(enclose, body), started(enclose, body), started(enclose, body) }
        for _, i in ipairs(order) do
          assert.same({ 0, 0 }, { own:get(), run(own.get, own) })
          run(other.add, other, 1)
          assert.matches(SWITCHED, select(2, fibers[i]()))
        end
      end
      assert.same({ 0, 9 }, { seen_by_lane(own), seen_by_lane(other) })
    end)
  end

  it("in an irrevocable body holds off nobody", function()
    local var = tram.var(0)
    local fiber = started(tram.atomic, function()
      tram.irrevocable()
      var:set(100)
      host.pause()
    end)
    var:add(1)
    finish(tram.spawn(var.add, var, 1))
    assert.matches(SWITCHED, select(2, fiber()))
    assert.equal(2, var:get())
  end)

  it("in a sleeper's predicate ends the wait, rather than being made for ever", function()
    local var = tram.var(0)
    local function predicate() return var:get() > 0 and host.pause() end
    local setter = tram.spawn(function()
      support.spin_until(function() return tram.waiters()[1] end, "the fiber to sleep")
      var:set(1)
    end)
    local fiber = started(tram.atomic, tram.wait_pred, predicate)
    local results
    for _ = 1, 10 do
      var:get()
      results = { fiber() }
      if results[1] ~= nil then break end
    end
    assert.matches(SWITCHED, results[2])
    finish(setter)
  end)

  it("in the function for tram.shared leaves the thread in no transaction", function()
    local var, name = tram.var(0), "made by a fiber"
    local fiber = started(tram.atomic, function()
      var:set(100)
      tram.shared(name, function() return tram.var(host.pause()) end)
    end)
    var:add(1)
    assert.matches(SWITCHED, select(2, fiber()))
    assert.equal(1, seen_by_lane(var))
  end)

  for name in pairs(guards()) do
    it("lets no other fiber inside " .. name, function()
      local guard = guards(tram.var())[name]
      local fiber = started(guard, host.pause)
      assert.matches(ADAPTERS, select(2, host.new(guard, error)()))
      assert(fiber())
      run(guard, function() own_wrap(guard)(tram.now) end)
    end)
  end

  it("in a task lets that go on, and gives no other fiber its locks", function()
    local lock = tram.lock()
    local function task(own)
      return own:with(function() return host.pause() or "done" end)
    end
    local first, second = started(tram.run, task, lock), started(tram.run, task, tram.lock())
    assert.is_nil(run(lock.acquire, lock, 0))
    assert.matches("tram.tarantool", error_of(run, lock.acquire, lock))
    assert.same({ { true, "done" }, { true, "done" } }, { { first() }, { second() } })
    assert.equal("done", tram.run(tostring, "done"))
    assert.is_true(support.is_free(lock))
  end)

  it("is not mistaken for a call far down the same stack", function()
    local var = tram.var(0)
    assert.equal(1, error_of(tram.atomic, function()
      assert(host.call_from_afar(function() var:add(1) end))
      error(var:get(), 0)
    end))
    assert.equal(0, var:get())
  end)
end)
