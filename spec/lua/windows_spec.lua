-- What Windows does in a way of its own, and no other spec reaches.
local tram = require "tram"
local support = require "spec.lua.support"

if not support.WINDOWS then return pending "Windows: see make platform-windows" end

local Site = require "spec.embed.site"
local finish, quote, require = support.finish, support.quote, require
local site, folder

setup(function()
  site = Site.new()
  folder = "Z:" .. site.path:gsub("/", "\\")
end)

teardown(function() site:remove() end)

local function output_of(source, ...)
  local status, stdout, stderr = support.run_script(source, ...)
  assert.same({ 0, "" }, { status, stderr })
  return stdout
end

it("names a lane's thread", function()
  local function own_name() return require("wine").thread_name() end
  assert.equal("réader", finish(tram.spawn({ name = "réader" }, own_name)))
end)

it("keeps whole numbers that need more than 32 bits", function()
  local var = tram.var(2 ^ 40)
  assert.equal(2 ^ 40 + 1, var:add(1))
  assert.same({ -2 ^ 50 }, support.queue_of { { -2 ^ 50 } }:take())
end)

it("starts programs from a lane", function()
  assert.same({ "hello\n", true, false }, { finish(tram.spawn(function()
    local good, bad = require("os").execute "exit 0", require("os").execute "exit 3"
    local text = require("io").popen("echo hello"):read "*a"
    return text, good == true or good == 0, bad == true or bad == 0
  end)) })
end)

it("cancels a computing lane from itself, and two from each other", function()
  assert.equal("200\n", output_of [[
    local tram, cancelled = require "tram", 0
    local function duel(victim)
      if jit then jit.off(true) end
      select(2, victim:join()):cancel()
      while true do local _ = {} end
    end
    for round = 1, 100 do
      local first, second = tram.promise(), tram.promise()
      local a, b = tram.spawn(duel, first), tram.spawn(duel, second)
      first:resolve(round % 2 == 0 and a or b)
      second:resolve(b)
      for _, lane in ipairs { b, a } do
        if lane == a and round % 2 == 1 then a:cancel() end
        if select(2, lane:join()) == tram.cancelled then cancelled = cancelled + 1 end
      end
    end
    print(cancelled)
  ]])
end)

it("stops a blocked script that has no lanes on Ctrl-C", function()
  local status, _, stderr = support.run_script [[
    local tram = require "tram"
    tram.sleep(0.001)
    require("wine").sh "(sleep 0.5; kill -INT $PPID) & true" -- most likely to find it asleep
    tram.sleep(1e6)
  ]]
  assert.equal(1, status)
  assert.matches("interrupted!", stderr)
end)

it("survives being unloaded, and the end of a thread that Tram did not start", function()
  local states = site:build("states", "spec/platforms/windows/states.c", Site.LUA)
  assert.equal("true\t42\n", site:sh(("%s %s %s"):format(states, quote [[
    local tram = require "tram"
    local asked, told = tram.shared("asked", tram.queue), tram.shared("told", tram.queue)
    tram.shared("lock", tram.lock):acquire()
    tram.spawn({ detach = true }, function() told:put(asked:take() * 2) end)
  ]], quote [[
    local tram = require "tram"
    tram.shared("asked", tram.queue):put(21)
    print(tram.shared("lock", tram.lock):acquire(30), tram.shared("told", tram.queue):take(30))
  ]])))
end)

describe("the end of a thread that has used Tram", function()
  local program
  setup(function()
    program = site:build("endings", "spec/platforms/windows/endings.c", Site.TRAM)
  end)

  it("does not keep a transaction from loading a library", function()
    assert.equal("done\n", site:sh(program .. " loading"))
  end)

  it("is not confused with a fiber's", function()
    assert.equal("done\n", site:sh(program .. " fiber"))
  end)

  it("is no longer watched for by a fiber whose deferred call ends before another's", function()
    assert.equal("done\n", site:sh(program .. " deferring"))
  end)

  it("waits for nobody if it is the process's exit", function()
    assert.equal("done\n", site:sh(program .. " exit"))
  end)

  it("calls no library that has been unloaded", function()
    site:sh "$TEST_CC -shared -o $SITE/plugin.dll csrc/libtram.c $WINDOWS_LIBS"
    assert.equal("done\n", site:sh(program .. " unloading $SITE/plugin.dll"))
  end)
end)

it("refuses the adapter for nginx", function()
  assert.equal("false\ttram.nginx is not for Windows\n", output_of [[
    ngx = { config = { subsystem = "http" } }
    require "tram"
    print(pcall(require, "tram.nginx"))
  ]])
end)

describe("a second copy in the process", function()
  it("serves Lua through the first", function()
    site:sh "mkdir $SITE/other && cp $MODULE $SITE/other/tram.dll"
    assert.equal("7\n", output_of([[
      local first = require "tram"
      local second = assert(package.loadlib(... .. "\\other\\tram.dll", "luaopen_tram"))()
      first.shared("queue", first.queue):put(7)
      print(second.shared("queue", second.queue):take(0))
    ]], folder))
  end)

  it("is refused, with the name of the first, if that has no Lua", function()
    site:sh "$TEST_CC -shared -o $SITE/plain.dll csrc/libtram.c $WINDOWS_LIBS"
    local message = output_of([[
      assert(package.loadlib(... .. "\\plain.dll", "*"))
      print(select(2, pcall(require, "tram")))
    ]], folder)
    assert.matches("only one Tram, and the one in .*\\plain%.dll was built without Lua", message)
  end)
end)

describe("a path with a drive and backslashes", function()
  it("is known for a module's, whose functions go by name and keep their own upvalues", function()
    site:sh "mkdir -p $SITE/deep/folder"
    local source = "local f = io.tmpfile() return { check = function() return io.type(f) end }"
    support.write_file(site.path .. "/deep/plain.lua", source)
    support.write_file(site.path .. "/deep/folder/init.lua", source)
    assert.equal("true\tfile\tfile\n", output_of([[
      package.path = ("@\\?.lua;@\\?\\init.lua"):gsub("@", (...))
      local plain, folder = require("deep.plain").check, require("deep.folder").check
      print(require("tram").spawn(function() return plain(), folder() end):join())
    ]], folder))
  end)

  it("is read for the hint about a parent's global", function()
    support.write_file(site.path .. "/hint.lua", [[
      LIMIT = 3
      print((select(2, require("tram").spawn(function() return (("x"):rep(LIMIT)) end):join())))
    ]])
    assert.matches("if 'LIMIT' is its parent's", output_of("dofile(... .. '\\\\hint.lua')", folder))
  end)
end)

it("refuses to make a parcel of a luv connection, and leaves it open", function()
  local uv = require "luv"
  local stream = uv.new_tcp "inet"
  assert.matches("on Windows, a connection cannot leave", support.error_of(tram.parcel, stream))
  assert.is_false(stream:is_closing())
  stream:close()
  uv.run()
end)
