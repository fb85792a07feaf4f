-- Ctrl-C, which each script has a lane send to its own process.
local support = require "spec.lua.support"

local PRELUDE = [[
  local tram = require "tram"
  local support = require "spec.lua.support"
  local tasks = require "spec.lua.tasks"
  local ready, popen = tram.var(), io.popen
  -- Until then, Ctrl-C finds the resumer of a blocked coroutine running, and raises only in that.
  local function main_thread_sleeps()
    local stat = support.proc "stat"
    return not stat or stat:match ".*%) (%a)" == "S"
  end
  local lane = support.sleeper(function()
    local queue = support.when_set(ready)
    -- A coroutine that has yet to block is not told of Ctrl-C, so that is waited for.
    support.spin_until(function()
      for _, waiter in ipairs(tram.waiters()) do
        if waiter.on[1] == queue then return true end
      end
      return queue == true
    end, "the script to block")
    tram.sleep(support.BRIEF) -- so that it most likely finds the script asleep
    if queue ~= true then support.spin_until(main_thread_sleeps, "the script to sleep") end
    if support.WINDOWS then
      require("wine").sh "kill -INT $PPID" -- of which Wine makes a console's event
    else
      popen("kill -INT $PPID"):close()
    end
  end)
  local function cleanup() io.write("cleanup ") end
  local function finally(f, ...)
    if tasks.closing then return tasks.closing(cleanup, f, ...) end
    local _, problem = pcall(f, ...)
    cleanup()
    error(problem, 0)
  end
  local function forever() tram.queue():take() end
  local function block()
    local queue = tram.queue()
    finally(function() ready:set(queue) queue:take() end)
  end
]]

describe("Ctrl-C stops a main script, which cleans up, when it is", function()
  for name, case in pairs {
    ["blocked"] = { 1, "block()" },
    ["asleep"] = { 1, "finally(function() ready:set(true) tram.sleep(1e6) end)" },
    ["joining a lane"] = {
      1, "local l = tram.spawn(forever) finally(function() ready:set(true) l:join() end)",
    },
    ["waiting on a cond"] = {
      1, "finally(tram.atomic, function() ready:set(true) tram.cond():wait(print) end)",
    },
    ["in a deferred call"] = { 1, "tram.atomic_defer(block)" },
    ["in a wrapped coroutine"] = { 2, "finally(coroutine.wrap(block))" },
    ["in a resumed coroutine"] = {
      1, "finally(function() ready:set(true) coroutine.resume(coroutine.create(forever)) end)",
      is_resumed = true,
    },
    ["in tram.run"] = { 3, "finally(tram.run, function() tram.go(finally, forever) block() end)" },
    ["in tram.run in a coroutine"] = {
      1, "coroutine.resume(coroutine.create(tram.run), block)", is_resumed = true,
    },
    ["in a task's comparator"] = { 1, "tram.run(table.sort, { 1, 2 }, block)" },
    ["in a generator beside tasks"] = {
      2, "tram.loop() tram.go(forever) finally(coroutine.resume, coroutine.create(block))",
    },
    ["in tram.run with busy tasks"] = { 2, [[
      local function player(from, to) while true do to:put(from:take()) end end
      local a, b = support.queue_of { 1 }, tram.queue()
      tram.run(function()
        tram.go(finally, player, a, b)
        tram.go(finally, player, b, a)
        coroutine.yield()
        ready:set(true)
      end)
    ]] },
    ["in tram.run, whose cleanup has to wait"] = { 1, [[
      tram.run(function()
        pcall(function() ready:set(true) forever() end)
        tram.atomic_defer(function() tram.sleep(support.BRIEF) cleanup() end)
      end)
    ]] },
  } do
    -- LuaJIT lets coroutine.resume catch Ctrl-C, whether the coroutine is blocked or busy.
    local is_caught = rawget(_G, "jit") and case.is_resumed
    local test = is_caught and pending or it
    test(name, function()
      local status, stdout, stderr = support.run_script(PRELUDE .. case[2] .. " print 'went on'")
      assert.same({ 1, ("cleanup "):rep(case[1]) }, { status, stdout })
      assert.matches("interrupted!", stderr)
    end)
  end
end)

it("a script that catches Ctrl-C can go on using tasks", function()
  local status, stdout = support.run_script(PRELUDE .. [[
    io.write(select(2, pcall(tram.run, block)):match "interrupted!")
    io.write(tram.run(function() tram.sleep(0.001) return " again" end))
  ]])
  assert.same({ 0, "cleanup interrupted! again" }, { status, stdout })
end)

-- The signal may come as the script falls asleep.
it("Ctrl-C is not lost, nor taken for a deadlock, when its sender ends at once", function()
  for _, wait in ipairs { "tram.sleep(1e6)", "forever()", "tram.run(forever)" } do
    for _ = 1, 5 do
      local script = PRELUDE .. "finally(function() ready:set(true) " .. wait .. " end)"
      local status, stdout, stderr = support.run_script(script)
      assert.same({ 1, "cleanup " }, { status, stdout })
      assert.matches("interrupted!", stderr)
    end
  end
end)

it("Ctrl-C in a wrapped coroutine is raised only once", function()
  local status, stdout = support.run_script(PRELUDE .. [[
    io.write(select(2, pcall(coroutine.wrap(block))):match "interrupted!", " and on")
  ]])
  assert.same({ 0, "cleanup interrupted! and on" }, { status, stdout })
end)

-- Linux offers a signal first to the thread whose id it was sent to.
local is_linux = not (support.WINDOWS or support.is_raised "/proc/thread-self/stat")
local it_on_linux = is_linux and it or pending
it_on_linux("Ctrl-C reaches the main script though it is sent to a lane's thread", function()
  local status, _, stderr = support.run_script [[
    local tram = require "tram"
    require("spec.lua.tasks").when_asleep(function()
      io.popen("kill -INT " .. io.open("/proc/thread-self/stat"):read("*n")):close()
    end)
    tram.queue():take()
  ]]
  assert.equal(1, status)
  assert.matches("interrupted!", stderr)
end)

it("a debugger's hook is not taken for Ctrl-C", function()
  local status, stdout = support.run_script [[
    local tram = require "tram"
    debug.sethook(function() end, "cr", 1)
    tram.sleep(0.001)
    io.write(tram.run(function() tram.sleep(0.001) return "done" end))
  ]]
  assert.same({ 0, "done" }, { status, stdout })
end)
