-- The installed library: its files, the ways to link it, and its keeping to one runtime.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

if support.WINDOWS then return pending "library: it installs and links for ELF" end

local quote = support.quote
local site

setup(function() site = Site.new() end)
teardown(function() site:remove() end)

-- Those of tram-itm, which not every system has, are left to its own spec.
local function files_under(directory)
  return site:sh("cd " .. directory .. "; find . ! -type d ! -name '*tram?itm*' | " ..
                 "LC_ALL=C sort | xargs")
end

-- The message with which a command fails, as a Lua error makes it fail.
local function refusal(command)
  local status, _, stderr = site:try(command)
  assert.equal(1, status, stderr)
  return stderr
end

local function assert_exports(readelf_arguments)
  local declared = site:sh [[sed -n 's/^TRAM_API[^(]*[ *]\([a-z0-9_]*\)(.*/\1/p' \
                             $SITE/usr/include/*.h | sort]]
  assert.equal("luaopen_tram\nluaopen_tram_copas\nluaopen_tram_cqueues\nluaopen_tram_haproxy\n" ..
               "luaopen_tram_luv\nluaopen_tram_nginx\nluaopen_tram_tarantool\n",
               (declared:gsub("%f[%w_]tram_[%w_]+\n", "")))
  assert.equal(declared, site:sh("readelf -W " .. readelf_arguments .. [[ |
    awk '$5 ~ /GLOBAL|WEAK/ && $6 != "HIDDEN" && $7 != "UND" { print $8 }' | sort]]))
end

describe("make install", function()
  it("stages under DESTDIR what names only PREFIX, and uninstall removes just that", function()
    local where = [[PREFIX='/opt/my tram' DESTDIR="$SITE/stage"]]
    local root = [["$SITE/stage/opt/my tram"]]
    site:make("install " .. where)
    assert.equal("./include/tram.h ./include/tram_lua.h ./lib/libtram.a ./lib/libtram.so " ..
                 "./lib/libtram.so.0 ./lib/lua/" .. Site.LUA_VERSION .. "/tram.so " ..
                 "./lib/pkgconfig/tram.pc\n", files_under(root))
    assert.matches("^%-I/opt/my\\ tram/include .*%-L/opt/my\\ tram/lib %-ltram",
                   site:sh("PKG_CONFIG_PATH=" .. root .. "/lib/pkgconfig " ..
                           "pkg-config --cflags --libs tram"))
    site:sh("touch " .. root .. "/lib/other")
    site:make("uninstall " .. where)
    assert.equal("./lib/other\n", files_under(root))
  end)

  it("gives pkg-config the module's version", function()
    assert.equal(require("tram").version .. "\n", site:sh "pkg-config --modversion tram")
  end)

  it("gives a shared library that has a soname, stays loaded, and needs no Lua", function()
    local dynamic = site:sh "LC_ALL=C readelf -d $SITE/usr/lib/libtram.so"
    assert.matches("soname: [libtram.so.0]", dynamic, 1, true)
    assert.matches("NODELETE", dynamic)
    assert.not_matches("lua", dynamic)
  end)

  it("exports what the headers declare, and nothing else", function()
    assert_exports "--syms $SITE/usr/lib/libtram.a"
    assert_exports "--dyn-syms $SITE/usr/lib/libtram.so"
    assert_exports("--dyn-syms " .. site.module)
  end)
end)

describe("a program without Lua", function()
  local function works(how, ...)
    local words = table.concat({ ... }, " ")
    it("works " .. how, function() assert.equal("42 1\n", site:sh(site:build("plain", words))) end)
  end

  works("in strict C99, with the shared library", "-std=c99 -Wpedantic plain.c", Site.TRAM)
  works("in C++, with the archive", "-x c++ -Wpedantic plain.c -x none", Site.STATIC_TRAM,
        "-lstdc++")
  if not Site.SANITIZED then
    works("wholly static", "-static plain.c $(pkg-config --static --cflags --libs tram)")
  end
end)

-- C and Lua count the same commits, and a lane's Lua wakes C.
local SHARES = quote [[
  local tram = require "tram"
  probe = probe or require "probe"
  local queue = probe.queue()
  local sleeps = tram.stats().sleeps
  local lane = tram.spawn(function()
    repeat until tram.stats().sleeps > sleeps
    queue:put(7)
  end)
  assert(select(2, probe.take(queue)) == 7 and lane:join())
  assert(probe.commits() > 0 and probe.commits() == tram.stats().commits)
  print(tram.type(queue))
]]

local REQUIRES = quote [[require "tram"]]

describe("a host", function()
  local function shares(how, ...)
    local words = table.concat({ ... }, " ")
    it("shares one runtime with its scripts, " .. how, function()
      assert.equal("queue\n", site:sh(site:build("host", "host.c probe.c", words) .. " " .. SHARES))
    end)
  end

  shares("linked to the shared library", Site.TRAM, Site.LUA)
  shares("linked to the archive", Site.STATIC_TRAM, Site.LUA)
  shares("linked to the archive with -rdynamic", "-rdynamic", Site.STATIC_TRAM, Site.LUA)
  shares("stripped of all that seems unused", "-s -no-pie -Wl,--gc-sections", Site.STATIC_TRAM,
         Site.LUA)
  shares("with a static Lua that it exports", "-rdynamic", Site.STATIC_TRAM, Site.STATIC_LUA)
  shares("with a static Lua that it keeps to itself", "-DPRELOAD", Site.TRAM, Site.STATIC_LUA)

  it("can be in C++, and needs no module once it preloads", function()
    site:build("probe.o", "-c probe.c $(pkg-config --cflags tram)", Site.LUA_HEADERS)
    local host = site:build("host", "-DPRELOAD -Wpedantic -x c++ host.c -x none $SITE/probe.o",
                            Site.TRAM, Site.LUA, "-lstdc++")
    assert.equal("queue\n", site:sh("LUA_CPATH=none " .. host .. " " .. SHARES))
  end)

  -- LuaJIT's core refers to all of its libraries, so none can be left out.
  local it_unless_luajit = support.LUAJIT and function() end or it

  it_unless_luajit("is told how to link a part of a static Lua that it left out", function()
    local words = "-DPRELOAD -DBARE host.c probe.c " .. Site.TRAM .. " " .. Site.STATIC_LUA
    local remedy = refusal(site:build("host", words) .. " " .. REQUIRES):match "with (%-Wl%S+)"
    assert.equal("queue\n", site:sh(site:build("host", assert(remedy), words) .. " " .. SHARES))
  end)

  it("that hides all of Lua is told so, by the library and by the module", function()
    local host = site:build("host", "-DPRELOAD host.c probe.c -Wl,--exclude-libs,ALL", Site.TRAM,
                            Site.STATIC_LUA)
    local status, _, stderr = site:try(host .. " " .. REQUIRES)
    assert.equal(0, status)
    assert.matches("^tram: .*libtram.so.0 was built for Lua.* cannot find its lua", stderr)
    local loads = quote [[package.preload.tram = nil; require "tram"]]
    assert.matches("undefined symbol: lua", refusal(host .. " " .. loads))
  end)

  for _, other in ipairs { "lua5.4", "lua5.3", "luajit" } do
    local exists = support.shell("pkg-config --exists " .. other) == 0
    if other ~= (rawget(_G, "jit") and "luajit" or "lua" .. Site.LUA_VERSION) then
      (exists and it or pending)("is refused if it has " .. other .. " instead", function()
        local host = site:build("host", "-DPRELOAD host.c probe.c", Site.TRAM,
                                "$(pkg-config --cflags --libs " .. other .. ")")
        for _, source in ipairs { REQUIRES, quote "probe.echo()" } do
          assert.matches("was built for " .. (support.LUAJIT and "LuaJIT" or _VERSION),
                         refusal(host .. " " .. source), 1, true)
        end
      end)
    end
  end
end)

describe("a second copy", function()
  local function lua(source) return quote(os.getenv "LUA") .. " -e " .. source end

  local function load_both(first, second)
    return lua(quote(([[
      local first = package.loadlib(%q, "luaopen_tram")()
      print(first == package.loadlib(%q, "luaopen_tram")())
    ]]):format(first, second)))
  end

  it("of the module gives the first one's table", function()
    site:sh("cp " .. site.module .. " $SITE/again.so")
    assert.equal("true\n", site:sh(load_both(site.module, site.path .. "/again.so")))
  end)

  it("of another version is refused, and both are named", function()
    local version = require("tram").version
    local other = version:gsub("%d", "9")
    support.write_file(site.path .. "/other.so",
                       (support.read_file(site.module):gsub(version:gsub("%.", "%%.") .. "%z",
                                                            other .. "\0")))
    assert.matches(("only one Tram, but %s/other.so has %s for %s, and %s has %s"):format(
      site.path, other, _VERSION, site.module, version),
      refusal(load_both(site.path .. "/other.so", site.module)), 1, true)
  end)

  for how, tram in pairs { ["libtram.so"] = Site.TRAM, ["libtram.a"] = Site.STATIC_TRAM } do
    it("that a C module brings as " .. how .. " works, before the module or after", function()
      site:build("probe.so", "-shared -fPIC probe.c", tram, Site.LUA_HEADERS)
      assert.equal("queue\n", site:sh(lua(SHARES)))
      assert.equal("queue\n", site:sh(lua(quote [[probe = require "probe"]] .. " -e " .. SHARES)))
    end)
  end

  it("that a C module keeps to itself is refused Lua's objects", function()
    site:build("probe.so", "-shared -fPIC probe.c -Wl,--exclude-libs,ALL", Site.STATIC_TRAM,
               Site.LUA_HEADERS)
    for _, call in ipairs { "echo(queue)", "put(queue, 1)" } do
      local source = [[local queue = require("tram").queue(); require("probe").]] .. call
      assert.matches(("Lua uses the Tram in %s, so the one in %s/probe.so cannot"):format(
        site.module, site.path), refusal(lua(quote(source))), 1, true)
    end
  end)
end)

-- These compile the product again, which would teach a sanitizer nothing.
if not Site.SANITIZED then
  it("the module, compiled as the rock is, exports the same and joins a host", function()
    site:sh("mkdir $SITE/rock; $TEST_CC -fPIC -shared -o $SITE/rock/tram.so csrc/module.c " ..
            Site.LUA_HEADERS)
    assert_exports "--dyn-syms $SITE/rock/tram.so"
    local host = site:build("host", "host.c probe.c", Site.STATIC_TRAM, Site.LUA)
    assert.equal("queue\n", site:sh("LUA_CPATH=$SITE/rock/?.so " .. host .. " " .. SHARES))
  end)

  describe("a library built without Lua's headers", function()
    local ONLY_C = "-I$SITE/c/include $SITE/c/lib/libtram.a -pthread -lm"
    local said

    setup(function()
      said = site:sh("make -s install BUILD=$SITE/build PREFIX=$SITE/c CFLAGS=-O0 " ..
                     "LUA_CFLAGS=-DLUA_USER_H=missing")
    end)

    it("installs and works for C", function()
      assert.matches("for C only", said)
      assert.equal("./include/tram.h ./lib/libtram.a ./lib/libtram.so ./lib/libtram.so.0 " ..
                   "./lib/pkgconfig/tram.pc\n", files_under "$SITE/c")
      assert.equal("42 1\n", site:sh(site:build("plain", "plain.c", ONLY_C)))
    end)

    it("keeps the module out of its process", function()
      assert.matches("only one Tram, and the one in .*/c/lib/libtram.so was built without Lua",
                     refusal("LD_PRELOAD=$SITE/c/lib/libtram.so $LUA -e " .. REQUIRES))
    end)
  end)
end
