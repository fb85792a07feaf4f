-- No script crashes the process: a wrong call is a Lua error, and changes nothing.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

local METHODS = {
  var = { "get", "set", "add", "update", "wait_until" },
  queue = { "put", "take", "peek", "close", "drain", "each" },
  lane = { "join", "status" },
  lock = { "acquire", "release", "subscribe", "with" },
  cond = { "wait", "notify_one", "notify_all", "notify_best" },
  semaphore = { "acquire", "release" },
  barrier = { "wait" },
  promise = { "resolve", "reject", "join", "status" },
}

local function new_objects()
  local lane = tram.spawn(function() end)
  support.finish(lane)
  return {
    var = tram.var(1), queue = support.queue_of { 1 }, lane = lane, lock = tram.lock(),
    cond = tram.cond(), semaphore = tram.semaphore(1), barrier = tram.barrier(1),
    promise = tram.promise(),
  }
end

-- Calls `check` with nil and with a value of each other type but `except`.
local function for_each_type(except, check)
  local values = pack(nil, true, 1.5, "text", {}, print, io.stdout, coroutine.create(print))
  for i = 1, values.n do
    if type(values[i]) ~= except then check(values[i]) end
  end
end

describe("a method", function()
  it("refuses anything but its own kind of object, and names that kind", function()
    local objects = new_objects()
    for kind, names in pairs(METHODS) do
      for _, name in ipairs(names) do
        local function check(wrong)
          assert.matches(kind, error_of(objects[kind][name], wrong, 1))
        end
        for_each_type(nil, check)
        for other, object in pairs(objects) do
          if other ~= kind then check(object) end
        end
      end
    end
  end)

  it("is not fooled by a borrowed metatable", function()
    for kind, object in pairs(new_objects()) do
      local file = io.tmpfile()
      local original = debug.getmetatable(file)
      for _, fake in ipairs { {}, file } do
        debug.setmetatable(fake, debug.getmetatable(object))
        assert.is_nil(tram.type(fake))
        for _, name in ipairs(METHODS[kind]) do
          assert.matches(kind, error_of(object[name], fake, 1))
        end
      end
      debug.setmetatable(file, original)
      file:close()
    end
  end)
end)

describe("a metamethod", function()
  it("survives a direct call with anything", function()
    local objects = new_objects()
    for _, object in pairs(objects) do
      for _, metamethod in pairs(debug.getmetatable(object)) do
        if type(metamethod) == "function" then
          for_each_type(nil, function(wrong) pcall(metamethod, wrong, wrong) end)
        end
      end
    end
    assert.same({ 1, 1, "done" }, { objects.var:get(), #objects.queue, objects.lane:status() })
  end)
end)

describe("a wrong argument", function()
  it("is refused where a function is needed", function()
    local v, lock, cond = tram.var(1), tram.lock(), tram.cond()
    for_each_type("function", function(wrong)
      assert.matches("function", error_of(tram.wait_pred, wrong))
      assert.matches("function", error_of(tram.atomic_defer, wrong, v))
      assert.matches("function", error_of(lock.with, lock, wrong))
      assert.matches("function", error_of(cond.wait, cond, wrong))
      assert.matches("function", error_of(tram.atomic, wrong))
      assert.matches("function", error_of(tram.within, 1, wrong))
      assert.matches("function", error_of(tram.or_else, function() v:add(1) end, wrong))
      assert.matches("function", error_of(v.update, v, wrong))
      assert.matches("function", error_of(tram.spawn, wrong))
      assert.matches("function", error_of(tram.spawn, {}, wrong))
    end)
    assert.is_string(error_of(tram.or_else))
    assert.matches("lock", error_of(cond.wait, cond, v))
    assert.same({ 1, true, true }, { v:get(), support.is_unlocked(v), support.is_free(lock) })
  end)

  it("is refused where a number is needed", function()
    local v = tram.var(1)
    for_each_type("number", function(wrong)
      assert.matches("number", error_of(v.add, v, wrong))
      if wrong ~= nil then assert.matches("number", error_of(tram.sleep, wrong)) end
    end)
    assert.equal(1, v:get())
  end)

  it("is refused where a count is needed", function()
    for _, make in ipairs { tram.semaphore, tram.barrier } do
      for_each_type("number", function(wrong) assert.matches("number", error_of(make, wrong)) end)
      assert.matches("integer", error_of(make, 1.5))
    end
    assert.matches("permits must be at least 0", error_of(tram.semaphore, -1))
    assert.matches("parties must be at least 1", error_of(tram.barrier, 0))
  end)

  it("is refused where a timeout or a priority is needed, even if there is no wait", function()
    local o = new_objects()
    o.lock:acquire()
    for _, call in ipairs {
      function(wrong) o.var:wait_until("==", 1, wrong) end,
      function(wrong) o.lock:acquire(wrong) end,
      function(wrong) o.semaphore:acquire(wrong) end,
      function(wrong) o.barrier:wait(wrong) end,
      function(wrong) o.promise:join(wrong) end,
      function(wrong) o.cond:wait(print, wrong) end,
      function(wrong) o.cond:wait(print, 0, wrong) end,
      function(wrong) o.cond:wait(o.lock, wrong) end,
      function(wrong) o.cond:wait(o.lock, 0, wrong) end,
    } do
      assert.matches("NaN", error_of(call, 0 / 0))
      assert.matches("number", error_of(call, {}))
    end
    o.lock:release()
    assert.same({ true, true }, { support.is_free(o.lock), o.semaphore:acquire(0) })
  end)

  it("is refused where any object is needed, and locks nothing", function()
    local v = tram.var()
    for_each_type(nil, function(wrong)
      assert.matches("#2.*Tram object", tram.atomic(error_of, tram.await, v, wrong))
      assert.matches("#3.*Tram object", tram.atomic(error_of, tram.atomic_defer, error, v, wrong))
    end)
    assert.matches("Tram object", error_of(tram.atomic, tram.await))
    assert.matches("Tram object", error_of(tram.atomic, tram.await, tram.cancelled))
    assert.matches("Tram object", error_of(tram.atomic_defer, print, tram.cancelled))
    assert.is_true(support.is_unlocked(v))
  end)

  it("is refused among the options of a cond", function()
    assert.matches("table", error_of(tram.cond, "lifo"))
    assert.matches("'fifo' or 'lifo', not 'LIFO'", error_of(tram.cond, { order = "LIFO" }))
    assert.matches("'order' must be a string", error_of(tram.cond, { order = true }))
    assert.matches("unknown option 'ordre'", error_of(tram.cond, { ordre = "lifo" }))
  end)

  it("is refused where a list of queues is needed", function()
    for_each_type("table", function(wrong)
      assert.matches("table", error_of(tram.select, wrong, 0))
    end)
  end)

  it("that cannot be shared leaves the object and the transaction as they were", function()
    local v, q, unshareable = tram.var("old"), tram.queue(), { 1, { coroutine.create(print) } }
    local function try_both()
      error_of(v.set, v, unshareable)
      error_of(q.put, q, unshareable)
      q:put("good")
    end
    try_both()
    tram.atomic(try_both)
    assert.same({ "old", { "good", "good" } }, { v:get(), q:drain() })
  end)
end)

describe("a call in the wrong place", function()
  it("is refused outside a transaction, by name", function()
    for _, name in ipairs { "retry", "await", "irrevocable" } do
      assert.matches(name .. " called outside a transaction", error_of(tram[name], tram.var()))
    end
  end)

  for name, write in pairs {
    ["set"] = function(o) o.var:set(1) end,
    ["update"] = function(o) o.var:update(tostring) end,
    ["a swallowed add"] = function(o) pcall(o.var.add, o.var, 1) end,
    ["put"] = function(o) o.queue:put(2) end,
    ["take"] = function(o) o.queue:take() end,
    ["drain"] = function(o) o.queue:drain() end,
    ["close"] = function(o) o.queue:close() end,
    ["lock:acquire"] = function(o) o.lock:acquire() end,
    ["lock:with"] = function(o) o.lock:with(tram.now) end,
    ["semaphore:acquire"] = function(o) o.semaphore:acquire() end,
    ["semaphore:release"] = function(o) o.semaphore:release() end,
    ["resolve"] = function(o) o.promise:resolve() end,
    ["cond:wait"] = function(o) o.cond:wait(print) end,
    ["atomic_defer"] = function() tram.atomic_defer(error) end,
    ["atomic_defer on an object"] = function(o) tram.atomic_defer(error, o.var) end,
  } do
    it("is refused in a predicate, and changes nothing: " .. name, function()
      local o = new_objects()
      local function predicate() return write(o) or true end
      assert.matches("predicate.*write", error_of(tram.wait_pred, predicate))
      assert.matches("predicate.*write", tram.atomic(function()
        local problem = error_of(tram.atomic, tram.wait_pred, predicate)
        o.var:add(1)
        return problem
      end))
      assert.same({ 2, { 1 }, "running" }, { o.var:get(), o.queue:drain(), o.promise:status() })
      assert.same({ true, true }, { support.is_free(o.lock), support.is_unlocked(o.var) })
    end)
  end
end)

describe("a finalized handle", function()
  local function finalize(handle)
    debug.getmetatable(handle).__gc(handle)
  end

  it("gives an error from every use, and can be finalized again", function()
    local holder = tram.var()
    for kind, object in pairs(new_objects()) do
      finalize(object)
      finalize(object)
      for _, name in ipairs(METHODS[kind]) do
        assert.matches("finalized", error_of(object[name], object, name == "update" and print or 1))
      end
      assert.matches("finalized", error_of(tram.atomic, tram.await, object))
      assert.matches("finalized", error_of(tram.atomic_defer, print, object))
      assert.matches("finalized", error_of(holder.set, holder, object))
      assert.matches("finalized", error_of(holder.set, holder, { object }))
      assert.is_string(error_of(tram.select, { object }, 0))
      assert.is_string(error_of(function() return #object end))
      assert.is_string(tostring(object))
      assert.is_false(object == holder)
    end
  end)

  it("leaves the object usable through a new handle", function()
    local v = tram.var("value")
    local holder = tram.var(v)
    finalize(v)
    assert.equal("value", holder:get():get())
  end)

  it("ends an iteration that began before, or lets it finish", function()
    local q = support.queue_of { "item" }
    local iterate, state = q:each()
    finalize(q)
    local ok, result = pcall(iterate, state)
    assert.matches(ok and "item" or "finalized", result)
  end)

  it("does not disturb the transaction that was using it", function()
    local result = tram.var()
    local function churn()
      for _ = 1, 5000 do tram.var(("x"):rep(100)) end
      collectgarbage()
    end
    tram.atomic(function()
      local v, q = tram.var(("old"):rep(100)), tram.queue()
      v:set(v:get() .. "!")
      q:put(v:get())
      result:set(#q)
      finalize(v)
      finalize(q)
      churn()
    end)
    assert.equal(1, result:get())
  end)

  it("gives an error if a finalizer brings it back", function()
    local survivor
    do
      local box = {}
      box.guard = support.on_collect(function() survivor = box.var end)
      box.var = tram.var(1)
    end
    collectgarbage()
    collectgarbage()
    assert.matches("finalized", error_of(survivor.get, survivor))
  end)
end)

-- The sanitizers reserve far more address space than these limits allow, and so does Wine.
local can_limit = (os.getenv "SANITIZE" or "") == "" and not support.WINDOWS
local describe_unsanitized = can_limit and describe or pending

describe_unsanitized("running out of memory", function()
  local function run_in_little_memory(source)
    local path = os.tmpname()
    support.write_file(path, source)
    local results = { support.shell(("ulimit -v 50000 && exec %s %s"):format(
      support.lua_command(), support.quote(path))) }
    os.remove(path)
    return results
  end

  it("fails a put, which changes nothing", function()
    assert.same({ 0, "", "" }, run_in_little_memory [[
      local tram = require "tram"
      local q, item, count = tram.queue(), ("x"):rep(2 ^ 20), 0
      local _, problem = pcall(function()
        while q:put(item) do count = count + 1 end
      end)
      assert(problem:find "memory" and count > 0 and #q == count, problem)
    ]])
  end)

  it("fails a transaction that grows without end, which is undone", function()
    assert.same({ 0, "", "" }, run_in_little_memory [[
      local tram = require "tram"
      local q = tram.queue()
      local _, problem = pcall(tram.atomic, function()
        while true do q:put(1) end
      end)
      assert(problem:find "memory" and #q == 0, problem)
      assert(q:put(2) and q:take() == 2)
    ]])
  end)

  it("fails a take, which leaves the item in the queue", function()
    assert.same({ 0, "", "" }, run_in_little_memory [[
      local tram = require "tram"
      local q, ballast = tram.queue(), {}
      q:put(("x"):rep(2 ^ 22))
      collectgarbage()
      pcall(function()
        while true do ballast[#ballast + 1] = ("y"):rep(2 ^ 20) .. #ballast end
      end)
      local ok, problem = pcall(q.take, q)
      assert(not ok and problem:find "memory" and #q == 1)
      ballast = nil
      collectgarbage()
      assert(#q:take() == 2 ^ 22)
    ]])
  end)

  it("fails a spawn, and the lanes already started go on", function()
    local results = run_in_little_memory [[
      local tram = require "tram"
      local q, lanes = tram.queue(), {}
      local ok = pcall(function()
        for i = 1, 1e5 do lanes[i] = tram.spawn(function() return q:take() end) end
      end)
      q:close()
      for i = 1, #lanes do repeat until pcall(lanes[i].join, lanes[i]) end
      assert(not ok and #lanes > 0)
    ]]
    assert.same({ 0, "", "" }, results)
  end)
end)
