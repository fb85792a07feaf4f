-- Each case is a script, run in a child process against every LuaLanes that can be found.
local support = require "spec.lua.support"

local function paths_for(directory)
  if not directory then return "" end
  return ("package.path = %q .. package.path; package.cpath = %q .. package.cpath; "):format(
    directory .. "/?.lua;", directory .. "/?.so;")
end

local function find_versions()
  local versions = {}
  local function try(directory)
    local paths = paths_for(directory)
    local status, version = support.run_script(paths ..
      [[io.write(require("lanes").configure { with_timers = false }.ABOUT.version)]])
    if status == 0 then versions[#versions + 1] = { name = version, paths = paths } end
  end
  local list = os.getenv "LANES_PATH" or ""
  for directory in list:gmatch "[^:]+" do try(directory) end
  if list == "" then try(nil) end
  return versions
end

local CONFIGURE = [[local lanes = require("lanes").configure { with_timers = false } ]]
local ORDERS = {
  { "Tram loaded first", [[local tram = require "tram" ]] .. CONFIGURE },
  { "LuaLanes loaded first", CONFIGURE .. [[local tram = require "tram" ]] },
}

-- What the cases share. Version 4 puts a status before the results of join and get.
local HELPERS = [[
local PATIENCE = 30
local has_status = lanes.ABOUT.version:match "^%d+" ~= "3"
local function start(f, ...) return lanes.gen("*", { required = { "tram" } }, f)(...) end
local function checked(first, ...)
  if first == nil then error(tostring((...)), 2) end
  if has_status then return ... end
  return first, ...
end
local function finish(lane) return checked(lane:join(PATIENCE)) end
local function get(linda, key) return checked(linda:get(key)) end
local function receive(linda, key) return (select(2, linda:receive(PATIENCE, key))) end
local function joined(lane) return select(2, assert(lane:join(PATIENCE))) end

-- On LuaJIT, Tram's functions are written in Lua, so LuaLanes copies them.
local function same(copy, f) return copy == f or jit and type(copy) == "function" end

local function every_kind()
  local kinds = { var = tram.var(1), queue = tram.queue(), lock = tram.lock(), cond = tram.cond(),
    semaphore = tram.semaphore(1), barrier = tram.barrier(1), promise = tram.promise(),
    lane = tram.spawn(function() return 7 end), cancelled = tram.cancelled,
    table = tram.table and tram.table() }
  joined(kinds.lane)
  return kinds
end

-- Runs every collector. Only traffic drives the one that version 3 has for lindas, and a thread
-- hands over its garbage when a state closes.
local ballast = lanes.linda()
local function collect()
  collectgarbage()
  for _ = 1, 8 do ballast:set("ballast", ("x"):rep(100000)) end
  if has_status then lanes.collectgarbage() end
  finish(start(function() return true end))
  collectgarbage()
end

local function wait_for_objects(count)
  local deadline = tram.now() + PATIENCE / 3
  repeat collect() until tram.stats().objects == count or tram.now() > deadline
  assert(tram.stats().objects == count, (tram.stats().objects - count) .. " objects too many")
end
]]

-- A case fails if it raises, or leaves an object behind.
local function script_of(prelude, body)
  return prelude .. HELPERS .. "local function case()\n" .. body .. [[
    end
    local baseline = tram.stats().objects
    case()
    wait_for_objects(baseline)
    io.write "ok"
  ]]
end

local CASES = {}
local function case(name, body) CASES[#CASES + 1] = { name, body } end

case("starts a lane that has nothing to do with Tram", [[
  assert(finish(lanes.gen("*", function(n) return n + 1 end)(1)) == 2)
]])

case("passes shared and frozen objects whose methods have been used", [[
  local class = { __index = { double = function(self) return 2 * self.n end } }
  local shared, frozen = tram.share(setmetatable({ n = 1 }, class)),
    tram.freeze(setmetatable({ n = 2 }, class))
  assert(shared:double() + frozen:double() == 6)
  local linda = lanes.linda()
  linda:send("both", { shared, frozen })
  assert(finish(start(function(direct)
    local both = receive(linda, "both")
    both[1].n = both[2]:double()
    return direct:double()
  end, shared)) == 8)
]])

case("passes every kind as an argument, an upvalue and a result", [[
  local kinds = every_kind()
  local back = finish(start(function(nested, var)
    for kind, object in pairs(kinds) do
      assert(tram.type(object) == kind and object == nested.a[1][kind])
    end
    assert(var:add(1) == 2 and select(2, kinds.lane:join()) == 7)
    return { kinds, made = tram.var "there" }
  end, { a = { kinds } }, kinds.var))
  for kind, object in pairs(kinds) do assert(back[1][kind] == object) end
  collect()
  assert(kinds.var:get() == 2 and back.made:get() == "there")
]])

case("passes every kind through a linda, there and back", [[
  local kinds, linda = every_kind(), lanes.linda()
  linda:send("out", { kinds, kinds.var, function() return kinds.queue end })
  finish(lanes.gen("*", function()
    local own = require "tram"
    local message = receive(linda, "out")
    for kind, object in pairs(message[1]) do assert(own.type(object) == kind) end
    assert(rawequal(message[1].cancelled, own.cancelled))
    message[3]():put "hello"
    linda:send("back", message)
    return true
  end)())
  local back = receive(linda, "back")
  for kind, object in pairs(kinds) do assert(rawequal(back[1][kind], object)) end
  assert(rawequal(back[2], kinds.var) and kinds.queue:take(0) == "hello")
]])

case("passes the module, its functions, methods and tram.cancelled", [[
  local linda, atomic, cancelled = lanes.linda(), tram.atomic, tram.cancelled
  linda:send("early", { tram, tram.now })
  local add = tram.var().add
  local module, f, problem = finish(start(function()
    local early, var = receive(linda, "early"), tram.var(1)
    assert(tram == require "tram" and early[1] == tram and same(early[2], tram.now))
    assert(early[2]() <= tram.now())
    assert(atomic(add, var, 1) == 2 and cancelled == tram.cancelled)
    assert(tostring(cancelled) == "cancelled")
    return tram, tram.retry, tram.cancelled
  end))
  assert(module == tram and same(f, tram.retry) and problem == cancelled)
  assert(tram.or_else(f, function() return "retried" end) == "retried")
]])

case("passes every function and method", [[
  local linda, var, queue = lanes.linda(), tram.var(1), tram.queue()
  linda:send("first", var, var.set)
  assert(receive(linda, "first") == var)
  local set, all = receive(linda, "first"), {}
  set(var, 2)
  for _, functions in ipairs { tram, getmetatable(var).__index, getmetatable(queue).__index } do
    for name, f in pairs(functions) do all[name] = f end
  end
  for _, libraries in ipairs { "*", "base,package" } do
    local get = finish(lanes.gen(libraries, { required = { "tram" } }, function()
      all.atomic(function() all.put(queue, all.add(var, 1)) end)
      assert(select(2, all.spawn(all.take, queue):join()) == all.get(var))
      return all.get
    end)())
    assert(get(var) == var:get())
  end
  assert(var:get() == 4 and #queue == 0)
]])

case("keeps what only a linda holds, until it is overwritten", [[
  local linda, before = lanes.linda(), tram.stats().objects
  finish(start(function() linda:set("key", tram.var(0)) return true end))
  for i = 1, 100 do
    if i % 25 == 1 then collect() end
    assert(get(linda, "key"):add(1) == i)
  end
  for i = 1, 100 do linda:set("key", tram.var(i)) end
  wait_for_objects(before + 1)
  assert(get(linda, "key"):get() == 100)
  linda:set("key")
  wait_for_objects(before)
]])

case("frees messages that were received, refused, or dropped with their linda", [[
  local linda = lanes.linda()
  for i = 1, 200 do linda:send("key", tram.var(i), { tram.queue() }) end
  collect()
  for i = 1, 100 do
    assert(receive(linda, "key"):get() == i and #receive(linda, "key")[1] == 0)
  end
  linda:limit("full", 1)
  assert(linda:send(0, "full", tram.var(1)))
  assert(not linda:send(0, "full", tram.var(2)))
]])

case("frees the arguments and results of a lane that nobody joins", [[
  local done = tram.queue()
  start(function(var)
    done:put(true)
    return var, tram.var(2)
  end, tram.var(1))
  assert(done:take(PATIENCE))
]])

case("sends a copy on to a Tram lane, a queue and a linda", [[
  local var, queue, linda = tram.var(0), tram.queue(), lanes.linda()
  finish(start(function()
    assert(joined(tram.spawn(var.add, var, 5)) == 5)
    queue:put(var)
    linda:send("key", var)
    return true
  end))
  local seen = { [var] = true }
  assert(seen[queue:take(0)] and seen[receive(linda, "key")])
]])

case("passes a finalized handle as finalized", [[
  local var, linda = tram.var(1), lanes.linda()
  getmetatable(var).__gc(var)
  linda:send("key", var)
  local _, problem = pcall(var.get, receive(linda, "key"))
  assert(problem:find "finalized", problem)
]])

case("refuses a lane that has not loaded Tram, and loses nothing", [[
  local var, linda = tram.var(1), lanes.linda()
  linda:set("key", var)
  local function try() return select(2, pcall(get, linda, "key")) end
  local problem = finish(lanes.gen("*", try)())
  assert(problem:find "tram%.var", problem)
  -- With or without Tram, both versions can leak the state of a lane that they fail to start.
  if os.getenv "SANITIZE" ~= "address" then
    problem = select(2, pcall(lanes.gen("*", function() return true end), var))
    assert(problem:find "'tram%..*' not found", problem)
  end
  assert(finish(start(var.get, get(linda, "key"))) == 1)
]])

case("passes coroutine functions from before and after Tram replaced them", [[
  local old_wrap = coroutine.wrap
  tram.run(function() end)
  local wrap, resume = coroutine.wrap, coroutine.resume
  assert(finish(lanes.gen("*", function()
    assert(select(2, resume(coroutine.create(wrap(function() return 7 end)))) == 7)
    return same(old_wrap, coroutine.wrap) and same(wrap, coroutine.wrap) and
           same(resume, coroutine.resume)
  end)()))
  local item, returned = finish(start(function()
    local queue = tram.queue()
    return tram.run(function()
      tram.go(queue.put, queue, "item")
      return wrap(function() return queue:take(PATIENCE) end)(), coroutine.resume
    end)
  end))
  assert(item == "item" and same(returned, coroutine.resume))
]])

case("keeps a bank's total with both kinds of lane", [[
  local accounts, lock, tally, go = {}, tram.lock(), tram.var(0), tram.barrier(5)
  for i = 1, 4 do accounts[i] = tram.var(100) end
  local function total()
    local sum = 0
    for i = 1, 4 do sum = sum + accounts[i]:get() end
    return sum
  end
  local function teller(seed)
    assert(go:wait(PATIENCE))
    for i = 1, 500 do
      tram.atomic(function()
        accounts[(i + seed) % 4 + 1]:add(-seed)
        accounts[i * seed % 4 + 1]:add(seed)
      end)
      assert(tram.atomic(total) == 400)
      lock:with(function() tally:set(tally:get() + 1) end)
    end
    return true
  end
  local a, b = start(teller, 1), start(teller, 2)
  local c, d = tram.spawn(teller, 3), tram.spawn(teller, 5)
  assert(go:wait(PATIENCE))
  assert(finish(a) and finish(b) and joined(c) and joined(d))
  assert(total() == 400 and tally:get() == 2000)
]])

case("blocks and wakes along a pipeline of both kinds of lane", [[
  local a, b, c, d = tram.queue(1), tram.queue(1), tram.queue(1), tram.queue()
  local function stage(from, to)
    local function move()
      local item = from:take()
      return item and to:put(item + 1)
    end
    repeat until not tram.atomic(move)
    to:close()
    return true
  end
  local sleeps = tram.stats().sleeps
  local first, second, third = start(stage, a, b), tram.spawn(stage, b, c), start(stage, c, d)
  for i = 1, 300 do assert(a:put(i, PATIENCE)) end
  a:close()
  for i = 1, 300 do assert(d:take(PATIENCE) == i + 3) end
  assert(finish(first) and joined(second) and finish(third) and tram.stats().sleeps > sleeps)
]])

case("releases the lock of a lane that has ended", [[
  local lock = tram.lock()
  assert(finish(start(lock.acquire, lock)))
  assert(lock:acquire(PATIENCE))
  lock:release()
]])

local INSIDE_A_TRAM_LANE = [[
  local tram = require "tram"
  local var = tram.var(1)
  assert(tram.spawn(function()
    local lanes = require("lanes").configure()
    local linda, wrap = lanes.linda(), coroutine.wrap
    linda:set("left", tram.var "behind")
    lanes.gen("*", { required = { "tram" } }, function()
      linda:send("key", wrap(function() var:add(1) return var end)())
    end)():join()
    assert(select(2, linda:receive(30, "key")) == var)
  end):join(30))
  assert(var:get() == 2)
  io.write "ok"
]]

describe("LuaLanes", function()
  if os.getenv "SANITIZE" == "thread" then
    pending("is not built with ThreadSanitizer, which then cannot see how it synchronizes")
    return
  end
  local versions = find_versions()
  if #versions == 0 then pending("is not installed; LANES_PATH says where to look") end

  for _, version in ipairs(versions) do
    local function check(source)
      assert.same({ 0, "ok", "" }, { support.run_script(version.paths .. source) })
    end

    for _, order in ipairs(ORDERS) do
      describe(version.name .. ", " .. order[1] .. ",", function()
        for _, each in ipairs(CASES) do
          it(each[1], function() check(script_of(order[2], each[2])) end)
        end

        it("ends with objects still in a linda", function()
          check(order[2] .. [[kept = lanes.linda() kept:send("key", tram.var {}) io.write "ok"]])
        end)
      end)
    end

    it(version.name .. " runs inside a Tram lane", function() check(INSIDE_A_TRAM_LANE) end)

    it(version.name .. " runs the manual's example", function()
      local source = support.read_file "docs/lualanes.md":match "```lua\n(.-)```"
      assert.same({ 0, source:match "%-%-> ([^\n]*\n)", "" },
        { support.run_script(version.paths .. source) })
    end)
  end
end)
