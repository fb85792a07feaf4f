-- Building as distributions do: with link-time optimization, and hardened.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

if support.WINDOWS then return pending "flags: these are flags for ELF" end

local function accepted(flags)
  local status = support.shell("$TEST_CC -Werror -fsyntax-only -x c /dev/null " .. flags)
  return status == 0 and flags or ""
end

-- gcc is told to split even a small program into several object files.
local FLAGS = table.concat({
  "-Og -flto -D_FORTIFY_SOURCE=2 -fstack-protector-strong -Wformat -Werror=format-security",
  accepted "-Wno-maybe-uninitialized", -- gcc guesses wrongly at -Og
  accepted "-fcf-protection", accepted "-flto=2 --param=lto-min-partition=2000",
}, " ")

local site

setup(function() site = Site.new() end)
teardown(function() site:remove() end)

describe("with link-time optimization and hardening,", function()
  it("the module builds as the rock does, runs its scripts, and is found by a copy", function()
    site:sh(("$TEST_CC %s -fPIC -shared -Wl,-z,relro,-z,now -o $SITE/lto.so csrc/module.c %s")
      :format(FLAGS, Site.LUA_HEADERS))
    assert.equal("true\t42\n", site:sh("$LUA -e " .. support.quote(([[
      local tram = package.loadlib(%q, "luaopen_tram")()
      local lock = tram.lock()
      print(tram == require "tram", tram.run(lock.with, lock, tonumber, "42"))
    ]]):format(site.path .. "/lto.so"))))
  end)

  it("both libraries build, and link far from the sources", function()
    site:sh(("make -s library BUILD=$SITE/build CFLAGS='%s' LDFLAGS=-Wl,-z,now"):format(FLAGS))
    for _, library in ipairs { "libtram.a", "libtram.so.0" } do
      assert.equal("42 1\n", site:sh(([[root=$PWD; cd $SITE
        $TEST_CC %s -I$root/csrc/include -o plain $root/spec/embed/plain.c build/%s -pthread -lm
        LD_LIBRARY_PATH=build ./plain]]):format(FLAGS, library)))
    end
  end)
end)
