#include "paths.h"

#include "../transfer/encode.h"
#include "../vm/script.h"
#include "loaders.h"
#include "loaders_describe.h"
#include "parent_globals.h"

SCRIPT_SOURCE(tram_rocks_source, "csrc/lua/lanes/rocks.lua");

/* The registry's key for the versions that a lane inherited, and may not have loaded a rock by. */
static char paths_versions_key;

/* Pushes the versions of rocks that luarocks.loader has chosen, or nil if it is not in use. */
static void paths_push_versions(lua_State *L, int loaded) {
  if (lua_getfield(L, loaded, "luarocks.loader") == LUA_TTABLE)
    lua_getfield(L, -1, "context");
  else
    lua_rawgetp(L, LUA_REGISTRYINDEX, &paths_versions_key);
  lua_remove(L, -2);
}

value_t paths_encode(lua_State *L) {
  int top = lua_gettop(L);
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "package") != LUA_TTABLE) lua_newtable(L);
  lua_getfield(L, -1, "path");
  lua_getfield(L, -2, "cpath");
  paths_push_versions(L, top + 1);
  loaders_describe(L, lua_gettop(L) - 3);
  parent_globals_describe(L);
  value_t list = transfer_encode_list(L, lua_gettop(L) - 4, 5, "search path", 1);
  lua_settop(L, top);
  return list;
}

void paths_adopt(lua_State *L) {
  int path = lua_gettop(L) - 4, cpath = path + 1, versions = path + 2, loaders = path + 3;
  int package = path + 4;
  parent_globals_adopt(L);
  lua_getglobal(L, "package");
  if (lua_istable(L, versions)) {
    lua_pushvalue(L, versions);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &paths_versions_key);
    script_compile(L, tram_rocks_source);
    lua_pushvalue(L, versions);
    lua_getfield(L, package, "path");
    lua_call(L, 2, 0);
  }
  loaders_adopt(L, package, loaders);
  for (int i = path; i <= cpath; i++) {
    if (lua_isnil(L, i)) continue; /* the parent has no package library, so the defaults stay */
    lua_pushvalue(L, i);
    lua_setfield(L, package, i == path ? "path" : "cpath");
  }
  lua_settop(L, path - 1);
}
