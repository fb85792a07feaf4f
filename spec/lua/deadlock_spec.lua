local support = require "spec.lua.support"

if os.getenv "SANITIZE" == "thread" or not support.proc "stat" then
  it("deadlock detection", function() pending "it needs /proc, and no thread of a sanitizer's" end)
  return
end

local PRELUDE = 'local tram = require "tram"; local queue = tram.queue(); '

local function report_of(source)
  local status, _, stderr = support.run_script(PRELUDE .. source)
  assert.equal(1, status)
  assert.matches("deadlock", stderr)
  return stderr
end

local function assert_prints(expected, source)
  assert.same({ 0, expected, "" }, { support.run_script(PRELUDE .. source) })
end

-- Whether the script is still blocked, with nothing said, when it is stopped from outside.
local function stays_blocked(source, environment)
  local status, stdout, stderr = support.shell(("%s timeout %s %s -e %s"):format(
    environment or "", support.WINDOWS and 3 or 0.3, -- Wine is slow to start
    support.lua_command(), support.quote(PRELUDE .. source)))
  return status == 124 and stdout .. stderr == ""
end

describe("a deadlock", function()
  for name, source in pairs {
    ["a take"] = "queue:take()",
    ["a retry"] = "local t = tram.table() tram.atomic(function() return t.x or tram.retry() end)",
    ["a barrier"] = "tram.barrier(2):wait()",
    ["a cond"] = "local cond = tram.cond() tram.atomic(cond.wait, cond, print)",
    ["a coroutine"] = "coroutine.wrap(function() queue:take() end)()",
    ["tasks"] = "tram.run(function() tram.go(queue.take, queue) queue:take() end)",
    ["a join of a lane that sleeps for ever"] = "tram.spawn(tram.sleep, math.huge):join()",
    ["a job of a pool"] = "tram.pool(2):map(queue.take, { queue })",
    ["a take, once the last lane has ended"] = "tram.spawn(tram.sleep, 0.05) queue:take()",
  } do
    it("is reported in " .. name, function() report_of(source) end)
  end

  it("lists who waits on what, and where", function()
    local report = report_of [[
      local a, b, both = tram.lock(), tram.lock(), tram.barrier(2)
      local function grab(first, second)
        first:acquire() both:wait()
        second:acquire()
      end
      tram.spawn({ name = "left" }, grab, a, b)
      tram.spawn({ name = "right" }, grab, b, a):join()
    ]]
    assert.matches("lane 'left' at %S+:4 waits for tram.lock", report)
    assert.matches("lane 'right' at %S+:4 waits for tram.lock", report)
    assert.matches("the main script at %S+:7 waits for the end of lane 'right'", report)
  end)

  it("includes a failure that nobody joined, and none that was", function()
    assert.same({ 0, "true\tfalse\n" }, { support.unpack({ support.run_script(PRELUDE .. [[
      local failed = tram.spawn({ name = "producer" }, error, "out of paper")
      local handled = tram.spawn(error, "handled")
      handled:join()
      local _, report = pcall(queue.take, queue)
      print(report:find "'producer' failed and was never joined: out of paper" ~= nil,
            report:find "handled" ~= nil)
    ]]) }, 1, 2) })
  end)

  it("can be caught, undoes its transaction, and can happen again", function()
    assert_prints("0\t0\t0\t7\n", [[
      local var, lane = tram.var(0), tram.spawn(queue.take, queue)
      for _ = 1, 3 do
        local _, report = pcall(tram.atomic, function() var:add(1) lane:join() end)
        io.write(report:find "deadlock" and var:get(), "\t")
      end
      queue:put(7)
      print((select(2, lane:join())))
    ]])
  end)

  it("is cut short if there are very many waiters", function()
    assert.matches("and %d+ more", report_of [[
      tram.run(function() for _ = 1, 200 do tram.go(queue.take, queue) end end)
    ]])
  end)
end)

describe("no deadlock is reported", function()
  for name, wait in pairs {
    ["has a deadline"] = "tram.sleep(0.1)",
    ["is blocked outside Tram"] = "require('spec.lua.support').shell 'sleep 0.1'",
    ["has a task with a deadline"] = "tram.run(tram.sleep, 0.1)",
    ["runs an event loop"] = [[local luv, woken = require "luv", tram.promise()
      local timer = luv.new_timer()
      timer:start(100, 0, function() timer:close() woken:resolve() end)
      require("tram.luv").go(woken.join, woken)
      luv.run()]],
  } do
    it("while a lane " .. name, function()
      assert_prints("7\n", "tram.spawn(function() " .. wait .. [[ queue:put(7) end)
        print((queue:take()))]])
    end)
  end

  it("while a thread that has not yet used Tram may act", function()
    assert_prints("7\n", [[
      local thread = require("luv").new_thread(function(cpath)
        require("luv").sleep(100)
        package.cpath = cpath
        require("tram").shared("inbox"):put(7)
      end, package.cpath)
      print((tram.shared("inbox", tram.queue):take()))
      thread:join()
    ]])
  end)

  it("among lanes that keep waking each other, starting and ending", function()
    assert_prints("", [[
      local replies = tram.queue()
      for _ = 1, 300 do
        tram.spawn(function() for _ = 1, 10 do replies:put(queue:take()) end end)
        for i = 1, 10 do queue:put(i) assert(replies:take() == i) end
      end
    ]])
  end)

  it("for a script that sleeps for ever on purpose", function()
    assert.is_true(stays_blocked "tram.sleep(math.huge)")
  end)

  it("if that is turned off", function()
    assert.is_true(stays_blocked "assert(tram.detect_deadlock(false)) queue:take()")
    assert.is_true(stays_blocked("queue:take()", "TRAM_DEADLOCK=0"))
    report_of "tram.detect_deadlock(false) assert(not tram.detect_deadlock(true)) queue:take()"
  end)
end)
