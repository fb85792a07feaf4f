-- What the deferred calls of an ordered loop start is the caller's, as in the plain loop.
local support = require "spec.lua.support"

local function assert_prints(expected, source)
  for _, lanes in ipairs { 1, 2 } do
    assert.same({ 0, expected, "" }, { support.run_script([[
      local tram, lanes = require "tram", tonumber(arg[1])
      local made, go = tram.queue(), tram.promise()
      local function each_deferring(f)
        tram.ordered_for(1, 4, function(i) tram.atomic_defer(function() f(i) end) end,
                         { lanes = lanes })
      end
      local function await_loop_lanes()
        repeat
          local asleep = 0
          for _, waiter in ipairs(tram.waiters()) do
            if waiter.who:find "mine" then asleep = asleep + 1 end
          end
          local support = require "spec.lua.support"
          local names = support.WINDOWS and support.proc "task/*/comm 2>/dev/null"
          if not names then
            local threads = io.popen("cat /proc/$PPID/task/*/comm 2>&1")
            names = threads:read "*a"
            threads:close()
          end
        until asleep == 4 and not names:find "ordered_for"
      end
    ]] .. source, lanes) })
  end
end

describe("a deferred call of an ordered loop", function()
  it("starts lanes that outlive the loop's own", function()
    assert_prints("true true true true ", [[
      each_deferring(function() made:put(tram.spawn({ name = "mine" }, go.join, go)) end)
      await_loop_lanes()
      go:resolve()
      for _, lane in ipairs(made:drain()) do io.write(tostring((lane:join())), " ") end
    ]])
  end)

  it("starts pools that do", function()
    assert_prints("1 2 3 4 ", [[
      each_deferring(function(i)
        local pool = tram.pool { name = "mine", size = 1 }
        made:put { pool, pool:submit(function() go:join() return i end) }
      end)
      await_loop_lanes()
      go:resolve()
      for _, pair in ipairs(made:drain()) do io.write(select(2, pair[2]:join()), " ") end
    ]])
  end)

  it("starts lanes that end with the caller's state", function()
    assert_prints("cancelled cancelled cancelled cancelled ", [[
      tram.spawn(each_deferring, function() made:put(tram.spawn(go.join, go)) end):join()
      for _, lane in ipairs(made:drain()) do io.write(lane:status(), " ") end
    ]])
  end)

  it("starts tasks in the caller's tram.run", function()
    assert_prints("1 2 3 4", [[
      tram.run(function()
        each_deferring(function(i) tram.go(function() go:join() made:put(i) end) end)
        go:resolve()
      end)
      local numbers = made:drain()
      table.sort(numbers)
      io.write(table.concat(numbers, " "))
    ]])
  end)

  it("may outlast the caller's patience", function()
    assert_prints("1 2 3 4", [[
      each_deferring(function(i)
        if i == 2 then tram.sleep(0.25) end
        made:put(i)
      end)
      io.write(table.concat(made:drain(), " "))
    ]])
  end)

  it("that waits for good is reported as a deadlock", function()
    if os.getenv "SANITIZE" == "thread" or not support.proc "stat" then
      return pending "it needs /proc, and no thread of a sanitizer's"
    end
    assert_prints("deadlock", [[
      io.write((select(2, pcall(each_deferring, function(i)
        if i == 2 then go:join() end
      end)):match "deadlock"))
      go:resolve()
    ]])
  end)
end)
