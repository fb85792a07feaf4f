-- A lane is cancelled, or the script ends, while the lane runs an event loop.
local support = require "spec.lua.support"

-- `loop` runs in a lane, and calls `ready()` once it is under way.
local SCRIPT = [[
  local tram = require "tram"
  local started, q = tram.promise(), tram.queue()
  local lane = tram.spawn(function()
    local function ready() started:resolve() end
    local function compute() ready(); while true do q:peek(0) end end
    %s
  end)
  started:join()
  if ... == "cancel" then
    lane:cancel()
    print(lane:join())
  end
]]

local function check(setup, loops)
  for name, loop in pairs(loops) do
    for _, adapter in ipairs { "", setup.adapter } do
      it(name .. (adapter == "" and "" or ", with the adapter"), function()
        local script = SCRIPT:format(adapter .. "\n" .. setup.start .. "\n" .. loop)
        assert.same({ 0, "false\tcancelled\n", "" }, { support.run_script(script, "cancel") })
        assert.same({ 0, "", "" }, { support.run_script(script, "end") })
      end)
    end
  end
end

-- LuaJIT runs no hook in compiled code, and ThreadSanitizer holds a signal back until the next call
-- of the C library.
local SPIN = ([[if rawget(_G, "jit") then jit.off() end; ready(); while true do %s end]]):format(
  os.getenv "SANITIZE" == "thread" and "os.time()" or "")

describe("a lane's luv loop stops when it", function()
  if not pcall(require, "luv") then return pending "needs luv" end
  check({
    adapter = [[require "tram.luv"]],
    start = [[local uv = require "luv"
      local function every(ms, f) uv.new_timer():start(0, ms, f) end]],
  }, {
    ["sleeps"] = "every(1e6, ready); uv.run()",
    ["sleeps in a coroutine"] = "every(1e6, ready); coroutine.wrap(uv.run)()",
    ["is run again and again"] = "every(1e6, ready); while true do uv.run 'once' end",
    ["is run without waiting"] = "every(1e6, ready); while true do uv.run 'nowait' end",
    ["blocks in its last callback"] = "every(0, function() ready(); q:take() end); uv.run()",
    ["makes request after request"] =
      "local function f() ready(); uv.fs_stat('.', f) end; for _ = 1, 8 do f() end; uv.run()",
    ["closes handle after handle"] =
      "ready(); local function f() uv.new_timer():close(f) end; f(); uv.run()",
    ["polls a queue"] = "every(1, function() ready(); q:take(0) end); uv.run()",
    ["blocks in a callback"] = "every(1, function() ready(); q:take() end); uv.run()",
    ["makes Tram calls in two callbacks"] = "every(1, compute); every(1, compute); uv.run()",
    ["computes in a callback"] =
      "every(1, function() " .. SPIN .. " end); coroutine.wrap(uv.run)()",
    ["has a callback that swallows the cancellation"] =
      "every(1, function() ready(); pcall(q.take, q) end); uv.run()",
    ["has a callback that makes another error of it"] =
      "every(1, function() ready(); error(tostring(select(2, pcall(q.take, q)))) end); uv.run()",
    ["has closed every handle that it could find"] = [[
      every(0, function()
        uv.walk(function(handle) handle:close() end)
        every(1e6, ready)
      end)
      uv.run()]],
  })

  it("is as luv has it until then", function()
    assert.same({ 0, "true\t1\t0\n", "" }, { support.run_script [[
      print(require("tram").spawn(function()
        local uv, handles = require "luv", 0
        local timer = uv.new_timer()
        timer:start(0, 0, function()
          uv.walk(function() handles = handles + 1 end)
          timer:close()
        end)
        uv.run()
        return handles, uv.loop_close()
      end):join())]] })
    local status, _, problem = support.run_script [[
      require("tram").spawn(function()
        local uv = require "luv"
        uv.new_timer():start(0, 0, function() error "its own" end)
        uv.run()
      end):join()]]
    assert.equal(255, status)
    assert.matches("^Uncaught Error: [^\n]*its own\nstack traceback:", problem)
  end)
end)

describe("a lane's loop stops however its library was found:", function()
  local LOOPS = {
    luv = "library.new_timer():start(0, 1, function() started:resolve() end); library.run()",
    cqueues = "library.new():wrap(function() started:resolve(); library.sleep(1e6) end):loop()",
  }
  local FINDERS = [[
    local function find(name)
      local source, binary = package.searchpath(name, package.path),
        package.searchpath(name, package.cpath)
      return source and loadfile(source) or binary and package.loadlib(binary, "luaopen_" .. name)
    end
    local function put_first(searcher)
      table.insert(package.searchers or package.loaders, 1, searcher)
    end
    local function search(name) return name == NAME and find(name) or nil end
    local function ask_the_rest(name)
      for _, searcher in ipairs(package.searchers or package.loaders) do
        local loader, data = (searcher == ask_the_rest and type or searcher)(name)
        if type(loader) == "function" then return loader, data end
      end
    end
  ]]
  for name, loop in pairs(LOOPS) do
    for how, setup in pairs {
      ["by a searcher that its parent put first"] = { "put_first(search)", "" },
      ["by a searcher that it put first"] = { "", "put_first(search)" },
      ["by a searcher that calls the others, like LuaRocks'"] = { "", "put_first(ask_the_rest)" },
      ["without require"] = { "", "package.loaded[NAME] = find(NAME)(NAME)" },
    } do
      it(name .. ", " .. how, function()
        if not pcall(require, name) then return pending("needs " .. name) end
        assert.same({ 0, "false\tcancelled\n", "" }, { support.run_script(([[
          local tram, NAME = require "tram", %q
          %s
          %s
          local started = tram.promise()
          local lane = tram.spawn(function()
            %s
            local library = require(NAME)
            %s
          end)
          tram.or_else(function() started:join() end, function() lane:join() end)
          lane:cancel()
          print(lane:join())
        ]]):format(name, FINDERS, setup[1], setup[2], loop)) })
      end)
    end
  end

  it("and its package.loaded still crosses", function()
    assert.same({ 0, "true\ttrue\ttable\n", "" }, { support.run_script [[
      local spawn = require "tram".spawn
      print(spawn(function()
        local function use(copy) copy.luv = {}; return type(copy.string) end
        return spawn(use, package.loaded):join()
      end):join())]] })
  end)
end)

describe("a lane's cqueues loop stops when it", function()
  if not pcall(require, "cqueues") then return pending "needs cqueues" end
  check({
    adapter = [[require "tram.cqueues"]],
    start = [[local cqueues = require "cqueues"
      local cq = cqueues.new()
      local function sleep() ready(); cqueues.sleep(1e6) end]],
  }, {
    ["sleeps"] = "cq:wrap(sleep); cq:loop()",
    ["sleeps outside a controller"] = "sleep()",
    ["sleeps in a nested controller"] =
      "cq:wrap(function() cqueues.new():wrap(sleep):loop() end); cq:loop()",
    ["blocks in Tram"] = "cq:wrap(function() ready(); q:take() end); assert(cq:loop())",
    ["computes"] = "cq:wrap(function() " .. SPIN .. " end); cq:loop()",
    ["computes in an attached coroutine"] =
      "cq:attach(coroutine.create(function() " .. SPIN .. " end)); cq:loop()",
    ["ignores its coroutines' errors"] =
      "cq:wrap(compute); cq:wrap(cqueues.sleep, 1e6); for _ in cq:errors() do end",
    ["never sleeps"] =
      "cq:wrap(function() ready(); while true do cqueues.poll() end end); cq:loop()",
  })
end)
