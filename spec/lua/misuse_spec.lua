-- No script crashes the process: a wrong call is a Lua error, and changes nothing.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

local METHODS = {
  var = { "get", "set", "add", "update" },
  queue = { "put", "take", "peek", "close", "drain", "each" },
  lane = { "join", "status" },
}

local function new_objects()
  local lane = tram.spawn(function() end)
  support.finish(lane)
  return { var = tram.var(1), queue = support.queue_of { 1 }, lane = lane }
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
    local v = tram.var(1)
    for_each_type("function", function(wrong)
      assert.matches("function", error_of(tram.atomic, wrong))
      assert.matches("function", error_of(tram.within, 1, wrong))
      assert.matches("function", error_of(tram.or_else, function() v:add(1) end, wrong))
      assert.matches("function", error_of(v.update, v, wrong))
      assert.matches("function", error_of(tram.spawn, wrong))
      assert.matches("function", error_of(tram.spawn, {}, wrong))
    end)
    assert.is_string(error_of(tram.or_else))
    assert.equal(1, v:get())
  end)

  it("is refused where a number is needed", function()
    local v = tram.var(1)
    for_each_type("number", function(wrong)
      assert.matches("number", error_of(v.add, v, wrong))
      if wrong ~= nil then assert.matches("number", error_of(tram.sleep, wrong)) end
    end)
    assert.equal(1, v:get())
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

-- The sanitizers reserve far more address space than these limits allow.
local describe_unsanitized = (os.getenv "SANITIZE" or "") == "" and describe or pending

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
        while true do ballast[#ballast + 1] = ("y"):rep(2 ^ 20) end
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
