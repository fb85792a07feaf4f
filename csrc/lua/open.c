/* The module's table, and its calls that only report. */
#include "binding.h"
#include "ffi.h"
#include "handle.h"
#include "host.h"
#include "lualanes.h"
#include "raise.h"
#include "runtime.h"
#include "transfer.h"
#include "wrap.h"

/* The registry's key for this state's module table. */
static char open_module_key;

static int open_now(lua_State *L) {
  lua_pushnumber(L, (lua_Number)tram_now());
  return 1;
}

static int open_engine(lua_State *L) {
  int error = lua_isnoneornil(L, 1) ? 0 : tram_set_engine(luaL_checkstring(L, 1));
  if (error)
    return luaL_error(L, "cannot use the engine '%s': %s", lua_tostring(L, 1),
                      tram_strerror(error));
  lua_pushstring(L, tram_engine());
  return 1;
}

static int open_type(lua_State *L) {
  const struct handle *handle = handle_test(L, 1);
  lua_pushstring(L, handle && handle->object ? handle->object->type->name
                    : task_test(L, 1)        ? "task"
                    : pool_test(L, 1)        ? "pool"
                                             : NULL);
  return 1;
}

static int open_stats(lua_State *L) {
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
  return 1;
}

int open_module(lua_State *L) {
  static const luaL_Reg functions[] = {{"now", open_now},
                                       {"engine", open_engine},
                                       {"type", open_type},
                                       {"stats", open_stats},
                                       {NULL, NULL}};
  /* A second `require`, after package.loaded was cleared, must not orphan the state's lanes. */
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &open_module_key) == LUA_TTABLE) return 1;

  runtime_open(L);
  if (!tram_engine())
    return luaL_error(L, "TRAM_ENGINE=%s: %s", getenv("TRAM_ENGINE"), tram_strerror(TRAM_EENGINE));
  spawn_open_family(L);
  handle_open(L);
  transfer_open(L);
  lua_createtable(L, 0, 32);
  luaL_setfuncs(L, functions, 0);
  lua_pushliteral(L, TRAM_VERSION);
  lua_setfield(L, -2, "version");
  raise_open(L);
  atomic_open(L);
  var_open(L);
  queue_open(L);
  spawn_open(L);
  wait_open(L);
  defer_open(L);
  lock_open(L);
  ticket_open(L);
  promise_open(L);
  pool_open(L);
  ordered_open(L);
  task_open(L);
  table_open(L);
  diagnostics_open(L);
  shared_open(L);
  wrap_fields(L);
  ffi_open(L);
  runtime_preload_modules(L);
  lualanes_open(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &open_module_key);
  return 1;
}
