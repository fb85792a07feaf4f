#include "info.h"

#include "../../os/processors.h"
#include "../call/slice.h"
#include "../lanes/pool.h"
#include "../tasks/task.h"
#include "../transfer/handle.h"

static int linfo_now(lua_State *L) {
  lua_pushnumber(L, (lua_Number)tram_now());
  return slice_return(L, 1);
}

static int linfo_processors(lua_State *L) {
  lua_pushinteger(L, processors_usable());
  return slice_return(L, 1);
}

static int linfo_engine(lua_State *L) {
  int error = lua_isnoneornil(L, 1) ? 0 : tram_set_engine(luaL_checkstring(L, 1));
  if (error)
    return luaL_error(L, "cannot use the engine '%s': %s", lua_tostring(L, 1),
                      tram_strerror(error));
  lua_pushstring(L, tram_engine());
  return slice_return(L, 1);
}

static int linfo_type(lua_State *L) {
  const struct handle *handle = handle_test(L, 1);
  lua_pushstring(L, handle && handle->object ? handle->object->type->name
                    : task_test(L, 1)        ? "task"
                    : pool_test(L, 1)        ? "pool"
                                             : NULL);
  return slice_return(L, 1);
}

static int linfo_stats(lua_State *L) {
  static const char *const names[] = {
      "commits", "aborts",           "sleeps",          "wakeups",
      "objects", "hardware_commits", "hardware_aborts", "hardware_fallbacks"};
  lua_createtable(L, 0, sizeof names / sizeof *names);
  for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
    lua_pushinteger(L, (lua_Integer)tram_stat((enum tram_counter)i));
    lua_setfield(L, -2, names[i]);
  }
  lua_pushboolean(L, tram_uses_hardware());
  lua_setfield(L, -2, "hardware");
  return slice_return(L, 1);
}

void linfo_open(lua_State *L) {
  static const luaL_Reg functions[] = {{"now", linfo_now},       {"processors", linfo_processors},
                                       {"engine", linfo_engine}, {"type", linfo_type},
                                       {"stats", linfo_stats},   {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  lua_pushliteral(L, TRAM_VERSION);
  lua_setfield(L, -2, "version");
}
