-- A scratch directory with this build installed in it, for building programs as a user would.
local support = require "spec.lua.support"

local quote = support.quote

local Site = {}
Site.__index = Site

local function setting(name)
  return assert(os.getenv(name), "run this spec through make")
end

Site.SANITIZED = setting "SANITIZE" ~= ""
Site.BUILD = setting "BUILD"
Site.LUA_VERSION = _VERSION:match "[%d.]+"

-- Words for a compiler's command line.
Site.LUA_HEADERS = setting "LUA_CFLAGS"
Site.LUA = Site.LUA_HEADERS .. " " .. setting "LUA_LIBS"
Site.STATIC_LUA = ("%s -Wl,-Bstatic %s -Wl,-Bdynamic -lm"):format(
  Site.LUA_HEADERS, (setting "LUA_LIBS":gsub(" %-Wl,%-E ", " "):gsub(" %-lm$", "")))
Site.TRAM = "$(pkg-config --cflags --libs tram)"
Site.ITM = "$(pkg-config --cflags --libs tram-itm)"
-- Whether programs with transactional blocks can be built. GCC cannot sanitize them.
Site.HAS_ITM = support.shell [[$TEST_CC -dumpmachine | grep -E '^(x86_64|aarch64)-.*linux' &&
  echo 'void f(void) { __transaction_atomic {} }' | $TEST_CC -fgnu-tm -x c -S -o /dev/null -]] == 0
  and setting "SANITIZE" == ""
Site.STATIC_TRAM = "$(pkg-config --cflags tram) $(pkg-config --variable=libdir tram)/libtram.a " ..
                   "$(pkg-config --static --libs tram | sed 's/-ltram//')"

-- Nothing is installed for Windows. There the module is the library too.
if support.WINDOWS then Site.TRAM = "-Icsrc/include -static -pthread $MODULE" end

function Site.new()
  local site = setmetatable({ path = select(2, support.shell "mktemp -d"):match "[^\n]+" }, Site)
  if support.WINDOWS then return site end
  site.prefix = site.path .. "/usr"
  site.module = ("%s/lib/lua/%s/tram.so"):format(site.prefix, Site.LUA_VERSION)
  site:make("install PREFIX=" .. site.prefix)
  return site
end

function Site:remove()
  support.shell("rm -rf " .. quote(self.path))
end

-- As support.shell, with $SITE naming the directory, and only the installed copy to be found.
function Site:try(command)
  local environment = "export SITE=%s; export PKG_CONFIG_PATH=$SITE/usr/lib/pkgconfig " ..
    "LD_LIBRARY_PATH=$SITE/usr/lib LUA_CPATH=$SITE/usr/lib/lua/%s/?.so\\;$SITE/?.so; "
  if support.WINDOWS then environment = "export SITE=%s; " end
  return support.shell(environment:format(quote(self.path), Site.LUA_VERSION) .. command, 240)
end

-- The output of a command that must succeed, and without a warning.
function Site:sh(command)
  local status, stdout, stderr = self:try("set -e; " .. command)
  if status ~= 0 or stderr ~= "" then
    error(("%s\nexited with %d:\n%s%s"):format(command, status, stdout, stderr), 2)
  end
  return stdout
end

-- Runs make on the build under test, which other specs are using: -o keeps it as it is.
function Site:make(arguments)
  local root = Site.SANITIZED and Site.BUILD:match "(.*)/" or Site.BUILD
  local kept = ""
  for _, file in ipairs { "flags", "libtram.o", "tram.so" } do
    kept = kept .. " -o " .. quote(Site.BUILD .. "/" .. file)
  end
  return self:sh(("make -s%s BUILD=%s %s"):format(kept, quote(root), arguments))
end

-- Compiles to $SITE/`name`, and returns that path. Each .c file without a directory is in
-- spec/embed.
function Site:build(name, ...)
  local words = (" " .. table.concat({ ... }, " ")):gsub(" (%w+%.c)%f[%W]", " spec/embed/%1")
  if setting "SANITIZE" == "thread" and not name:find "%." then
    words = " " .. Site.BUILD .. "/preload.so" .. words -- scripts/preload.c says why
  end
  self:sh(("$TEST_CC -Wall -Wextra -Werror -o $SITE/%s%s"):format(name, words))
  if support.WINDOWS and not name:find "%." then -- the compiler has added .exe
    support.write_file(self.path .. "/" .. name, '#!/bin/sh\nWINDOWS_LUA=$0.exe exec "$LUA" "$@"')
    self:sh("chmod +x $SITE/" .. name)
  end
  return self.path .. "/" .. name
end

return Site
