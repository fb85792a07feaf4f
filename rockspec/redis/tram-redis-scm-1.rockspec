rockspec_format = "3.0"
package = "tram-redis"
version = "scm-1"

-- Tram has no public address, and `luarocks make` needs none. Run that in the project's root.
source = {
  url = "file://tram.tar.gz",
}

description = {
  summary = "Tram's transactions across processes and machines, on a Redis server or Cluster",
  detailed = [[
    With this rock, tram.store takes a redis:// or unix:// URL. The vars, queues and tables of such
    a store are shared by every process that opens it.
  ]],
  license = "MIT",
  labels = { "redis", "concurrency" },
}

supported_platforms = { "unix" }

dependencies = { "lua >= 5.1, ~= 5.2, < 5.6", "tram" }

-- Only the header: LuaRocks does not look for libraries where every system keeps them.
external_dependencies = { HIREDIS = { header = "hiredis/hiredis.h" } }

build = {
  type = "builtin",
  modules = {
    ["tram.redis"] = {
      sources = { "csrc/redis/module.c" },
      libraries = { "hiredis" },
      incdirs = { "$(HIREDIS_INCDIR)" },
      libdirs = { "$(HIREDIS_LIBDIR)" },
    },
  },
  platforms = {
    linux = { modules = { ["tram.redis"] = { libraries = { "hiredis", "pthread", "dl" } } } },
  },
}
