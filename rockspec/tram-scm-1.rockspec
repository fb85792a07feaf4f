rockspec_format = "3.0"
package = "tram"
version = "scm-1"

-- Tram has no public address. `luarocks make` needs none; this one names the archive that
-- `make rock` packs beside this file, and `make git-rockspec` replaces it with a repository's.
source = {
  url = "file://tram.tar.gz",
}

description = {
  summary = "Transactional memory for Lua: blocking queues that compose across native threads",
  detailed = [[
    Tram runs Lua functions on native threads and lets them share variables and queues through
    atomic transactions. Blocking, choice, timeouts and joins all compose in one transaction.
  ]],
  license = "MIT",
  labels = { "threads", "concurrency" },
}

supported_platforms = { "unix", "mingw32" }

-- To LuaRocks, LuaJIT is 5.1. Plain 5.1 is refused by the build, with a message.
dependencies = { "lua >= 5.1, ~= 5.2, < 5.6" }

-- Otherwise LuaRocks would look for the libraries below as files, where not every system has them.
external_dependencies = {}

build = {
  type = "builtin",
  modules = {
    tram = { sources = { "csrc/module.c" } },
  },
  -- Definitions for editors. copy_directories would stop LuaRocks from installing the license.
  install = { lua = { ["tram.types"] = "types/tram.lua" } },
  platforms = {
    linux = { modules = { tram = { libraries = { "pthread", "dl" } } } },
    -- With "gcc", a 32-bit module needs no DLL of the compiler's.
    mingw32 = { modules = { tram = { libraries = { "synchronization", "ws2_32", "gcc" } } } },
  },
}
