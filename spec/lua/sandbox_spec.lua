-- Programs that have the membarrier system call refused after Tram has loaded.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

if support.WINDOWS or select(2, support.shell "uname") ~= "Linux\n" then
  return pending "seccomp is Linux's"
end

local site, program

setup(function()
  site = Site.new()
  program = site:build("sandbox", "sandbox.c -pthread", Site.TRAM)
  site:build("sandbox.so", "-DMODULE -shared -fPIC sandbox.c")
end)
teardown(function() site:remove() end)

describe("a program in a sandbox", function()
  it("runs threads, if it entered that before its first transaction", function()
    assert.equal("30000\n", site:sh(program .. " stT"))
    assert.equal("20000\n", site:sh(program .. " sT"))
  end)

  it("goes on in its one thread", function()
    assert.equal("20000\n", site:sh(program .. " tst"))
  end)

  it("starts lanes, whenever it entered", function()
    assert.equal("2001\n", site:sh("$LUA -e " .. support.quote [[
      local tram = require "tram"
      local count = tram.var(0)
      count:add(1)
      require "sandbox"
      local function work() for _ = 1, 1000 do count:add(1) end end
      local first, second = tram.spawn(work), tram.spawn(work)
      assert(first:join() and second:join())
      print(count:get())
    ]]))
  end)

  it("is otherwise stopped, and told of a setting that works", function()
    local status, _, stderr = site:try("ulimit -c 0; TRAM_MEMBARRIER= " .. program .. " tsT")
    if status == 0 then return pending "this system never allows membarrier" end
    local setting = assert(stderr:match "TRAM_%u+=0", stderr)
    assert.equal("30000\n", site:sh(setting .. " " .. program .. " tsT"))
    assert.equal("40000\n", site:sh(setting .. " " .. program .. " TsT"))
  end)
end)
