-- Where releases of Lua differ. Some cases can fail only on one, or with LUA_USE_APICHECK.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, finish, unpack = support.pack, support.finish, support.unpack
local coroutine, error, load, pcall, select = coroutine, error, load, pcall, select

local it_with_close = rawget(coroutine, "close") and it or pending

it("the module calls nothing that differs between releases of one version", function()
  local path = assert(package.searchpath("tram", package.cpath))
  local lister = support.WINDOWS and "objdump -p " or "nm -u "
  local _, names = support.shell(lister .. support.quote(path))
  assert.matches("lua_resume", names)
  assert.not_matches("lua_resetthread", names)
  assert.not_matches("lua_closethread", names)
end)

it("a finalizer is told from a body that has stopped the collector", function()
  local in_finalizer, in_body = tram.var(0), tram.var(0)
  finally(function() collectgarbage "restart" end)
  support.error_of(tram.atomic, function()
    collectgarbage "stop"
    in_body:set(1)
    support.on_collect(function() in_finalizer:set(1) end)
    collectgarbage()
    collectgarbage()
    error "undone"
  end)
  assert.same({ 1, 0 }, { in_finalizer:get(), in_body:get() })
end)

describe("coroutine.wrap in a lane", function()
  it("passes an error on", function()
    for _, raised in ipairs { { code = 7 }, 42 } do
      assert.same(pack(false, raised), pack(finish(tram.spawn(function()
        return pcall(coroutine.wrap(function() error(raised, 0) end))
      end))))
    end
  end)

  it("passes a cancellation on", function()
    local lane = support.sleeper(function() coroutine.wrap(tram.sleep)(1e6) end)
    lane:cancel()
    assert.same(pack(false, tram.cancelled), pack(lane:join(support.PATIENCE)))
  end)

  it_with_close("closes a failed coroutine's variables, whose error then prevails", function()
    assert.same({ 0, "first\tlater\t2\n", "" }, { support.run_script [[
      print(select(2, require("tram").spawn(function()
        local closed = 0
        local function fail(later)
          local _ <close> = setmetatable({}, { __close = function()
            closed = closed + 1
            if later then error(later, 0) end
          end })
          error("first", 0)
        end
        local _, first = pcall(coroutine.wrap(fail))
        local _, second = pcall(coroutine.wrap(fail), "later")
        return first, second, closed
      end):join()))
    ]] })
  end)

  it_with_close("stops endless recursion through __close, where Lua's own does", function()
    local DESCEND = [[
      local function descend()
        coroutine.wrap(function()
          local _ <close> = setmetatable({}, { __close = descend })
          error "failed"
        end)()
      end
    ]]
    if support.run_script(DESCEND .. "pcall(descend)") ~= 0 then
      return pending "Lua's own overruns the C stack before 5.4.5"
    end
    assert.same({ 0, "false\n", "" }, {
      support.run_script(DESCEND .. [[print((require("tram").spawn(descend):join()))]]) })
  end)
end)

describe("any number of values passes through", function()
  local function pass(...) return ... end

  for name, through in pairs {
    ["a lane"] = function(...) return finish(tram.spawn(pass, ...)) end,
    ["a promise"] = function(...)
      local promise = tram.promise()
      promise:resolve(...)
      return finish(promise)
    end,
    ["a pool"] = function(...)
      local pool = tram.pool(1)
      local job = pool:submit(pass, ...)
      pool:close()
      return finish(job)
    end,
    ["a task"] = function(...)
      return tram.run(function(...) return finish(tram.go(pass, ...)) end, ...)
    end,
    ["a transaction that defers a call"] = function(...)
      return tram.atomic(function(...)
        tram.atomic_defer(pass)
        return ...
      end, ...)
    end,
    ["a transaction that a task reruns"] = function(...)
      local ready = tram.var()
      return tram.run(function(...)
        tram.go(ready.set, ready, true)
        return tram.atomic(function(...)
          if not ready:get() then tram.retry() end
          return ...
        end, ...)
      end, ...)
    end,
    ["tram.within"] = function(...) return select(2, tram.within(1, pass, ...)) end,
    ["tram.or_else"] = function(...)
      local values = pack(...)
      return tram.or_else(tram.retry, function() return unpack(values, 1, values.n) end)
    end,
    ["a lock"] = function(...) return tram.lock():with(pass, ...) end,
  } do
    it(name, function()
      local values = {}
      for count = 1, 70 do
        values[count] = count
        assert.same(values, { through(unpack(values)) })
      end
    end)
  end
end)

describe("a stack overflow keeps its message", function()
  -- On LuaJIT, what matters is where compiled code meets the end of the stack.
  local function overflow(padding)
    local dive = load "local function dive() return 1 + dive() end return dive()"
    return (dive(unpack({}, 1, padding)))
  end

  for name, run in pairs {
    ["in a transaction"] = function(...) return pcall(tram.atomic, ...) end,
    ["in a lane"] = function(...) return tram.spawn(...):join() end,
    ["in a task"] = function(...) return pcall(tram.run, ...) end,
  } do
    it(name, function()
      for padding = 1, support.LUAJIT and 60 or 1 do
        assert.matches("stack overflow", (select(2, run(overflow, padding))))
      end
    end)
  end
end)

-- There the hook also runs in the calls that Tram makes to protect itself.
local it_on_luajit = support.LUAJIT and it or pending

it_on_luajit("Ctrl-C is not taken for a lack of memory, whichever call it meets", function()
  local status, _, stderr = support.run_script [[
    local tram = require "tram"
    local met = 0
    for calls = 1, 40 do
      local queue, left = tram.queue(), calls
      local _, problem = pcall(tram.run, function()
        tram.go(queue.put, queue, "item")
        local take = queue.take
        debug.sethook(function()
          if debug.getinfo(2, "S").what ~= "C" then return end
          left = left - 1
          if left > 0 then return end
          debug.sethook()
          error("interrupted!", 0)
        end, "c")
        local _, problem = pcall(take, queue)
        debug.sethook()
        return problem
      end)
      debug.sethook()
      assert(not problem:find "memory", problem)
      if problem:find "interrupted!" then met = met + 1 end
    end
    assert(met > 0)
  ]]
  assert.equal(0, status, stderr)
end)
