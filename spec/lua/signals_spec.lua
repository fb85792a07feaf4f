-- A host keeps its signals, and may take SIGURG. spec/embed/signals.c is the host.
local support = require "spec.lua.support"

if support.WINDOWS then return pending "signals: it needs POSIX signals" end
local Site = require "spec.embed.site"

local site, program

setup(function()
  site = Site.new()
  program = site:build("signals", "signals.c", Site.TRAM, Site.LUA)
end)

teardown(function() site:remove() end)

local PRELUDE = [[
  package.preload.host = open_host
  local tram, host = require "tram", require "host"
  local function in_lane(...) return select(2, assert(tram.spawn(...):join())) end
  local command = "exec " .. PROGRAM -- fails if it finds signals blocked
  local function cancel_computing()
    local started = tram.promise()
    local lane = tram.spawn(function()
      if jit then jit.off(true) end
      started:resolve()
      while true do os.time() end
    end)
    started:join()
    lane:cancel()
    assert(select(2, lane:join()) == tram.cancelled)
  end
]]

local function output_of(source)
  return site:sh(program .. " " .. support.quote(PRELUDE .. source))
end

describe("the host's signals", function()
  it("are blocked in lanes, workers and helpers, and not in the thread that starts them", function()
    assert.equal("true\ttrue\ttrue\tfalse\n", output_of [[
      local _, in_worker = tram.pool(1):submit(host.blocks_term):join()
      print(in_lane(host.blocks_term), in_worker, host.helper_blocks_term(), host.blocks_term())
    ]])
  end)

  it("wait for a host that blocks them after it has started lanes", function()
    assert.equal("true\n", output_of [[
      local pool = tram.pool(1)
      pool:submit(tram.now):join()
      host.hold_term()
      assert(pool:submit(os.execute, "true"):join())
      if os.execute "getconf GNU_LIBC_VERSION >/dev/null 2>&1" then
        assert(pool:submit(function() io.popen("true"):close() end):join())
      end
      print(host.await_term())
    ]])
  end)

  it("are not blocked in what a lane starts", function()
    assert.equal("true\tfine\n\tfine\n\tfalse\n", output_of [[
      local early = io.popen
      print(in_lane(function()
        local status, report = os.execute(command), "(" .. command .. ") && echo fine"
        return status == true or status == 0, io.popen(report):read "*a", early(report):read "*a",
          host.fork_blocks_term()
      end))
    ]])
  end)
end)

it("a lane's os.execute has the results of Lua's own", function()
  assert.equal("", output_of [[
    local function results(...)
      local list = { os.execute(...) }
      return ("%s %s %s"):format(tostring(list[1]), tostring(list[2]), tostring(list[3]))
    end
    assert(results() == in_lane(results))
    for _, each in ipairs { "true", "exit 3", "kill -TERM $$" } do
      assert(results(each) == in_lane(results, each), each)
    end
  ]])
end)

it("a lane's program does not hold another's pipe open", function()
  assert.equal("done\n", output_of [[
    local first = io.popen("cat", "w")
    local started, closed = tram.promise(), tram.promise()
    local lane = tram.spawn(function()
      local second = io.popen("cat", "w")
      started:resolve()
      closed:join()
      second:close()
    end)
    started:join()
    first:close()
    closed:resolve()
    assert(lane:join())
    print "done"
  ]])
end)

describe("cancellation reaches a computing lane", function()
  it("each time that the host has ignored SIGURG, by a handler with SA_ONSTACK", function()
    assert.equal("0\ttrue\n", output_of [[
      for _ = 1, 20 do
        cancel_computing()
        host.take_urgent "ignore"
      end
      cancel_computing()
      print(host.raise_urgent())
    ]])
  end)

  it("after the host has set a handler, which gets only its own signals, once", function()
    assert.equal("1\ttrue\n", output_of [[
      cancel_computing()
      host.take_urgent()
      cancel_computing()
      print(host.raise_urgent())
    ]])
  end)
end)
