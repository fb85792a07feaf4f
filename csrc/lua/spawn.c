/* tram.spawn and the methods of a lane, and the end of a state's lanes when it closes. */
#include "binding.h"
#include "call.h"
#include "lane.h"

#include <errno.h>

/* A userdata in the registry, under this address. Its own address is its lanes' `parent`. */
static char spawn_family_key;

struct family {
  bool closed;
};

/* It is made before any handle, so it is finalized after all of them. */
static int spawn_close_family(lua_State *L) {
  struct family *family = lua_touserdata(L, 1);
  family->closed = true;
  tram_tx *tx = tx_current();
  while (tx && tx->depth) tx = tx_aside(tx); /* os.exit may close the state from inside a body */
  lane_cancel_children(family, tx);
  reclaim_now();
  return 0;
}

enum { SPAWN_OPTIONS = 1, SPAWN_FUNCTION };

static bool spawn_has_options(lua_State *L) {
  if (lua_isnil(L, 1)) return lua_gettop(L) > 1;
  if (!lua_istable(L, 1)) return false;
  if (!luaL_getmetafield(L, 1, "__call")) return true;
  lua_pop(L, 1);
  return false;
}

static void spawn_check_options(lua_State *L) {
  for (lua_pushnil(L); lua_next(L, SPAWN_OPTIONS); lua_pop(L, 1)) {
    const char *key = lua_type(L, -2) == LUA_TSTRING ? lua_tostring(L, -2) : "";
    int wanted = strcmp(key, "name") == 0   ? LUA_TSTRING
                 : strcmp(key, "init") == 0 ? LUA_TFUNCTION
                                            : LUA_TNONE;
    if (wanted == LUA_TNONE)
      luaL_argerror(L, 1,
                    lua_pushfstring(L, "unknown option '%s'; the options are 'name' and 'init'",
                                    luaL_tolstring(L, -2, NULL)));
    if (lua_type(L, -1) != wanted)
      luaL_argerror(L, 1,
                    lua_pushfstring(L, "option '%s' must be a %s, not a %s", key,
                                    lua_typename(L, wanted), luaL_typename(L, -1)));
  }
}

static void spawn_push_option(lua_State *L, bool has_options, const char *name) {
  if (has_options && lua_istable(L, SPAWN_OPTIONS)) {
    lua_pushstring(L, name);
    lua_rawget(L, SPAWN_OPTIONS);
  } else {
    lua_pushnil(L);
  }
}

static value_t spawn_encode_paths(lua_State *L) {
  int top = lua_gettop(L);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "package") != LUA_TTABLE) lua_newtable(L);
  lua_getfield(L, -1, "path");
  lua_getfield(L, -2, "cpath");
  value_t paths = transfer_encode_list(L, lua_gettop(L) - 1, 2, "search path", 1);
  lua_settop(L, top);
  return paths;
}

static int spawn_spawn(lua_State *L) {
  if (call_tx(L)->depth)
    return luaL_error(L, "cannot spawn a lane inside a transaction, which may rerun; "
                         "spawn it from tram.atomic_defer");
  bool has_options = spawn_has_options(L);
  int first = has_options ? SPAWN_FUNCTION : 1, top = lua_gettop(L);
  check_callable(L, first);
  if (has_options && lua_istable(L, SPAWN_OPTIONS)) spawn_check_options(L);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &spawn_family_key);
  const struct family *family = lua_touserdata(L, -1);
  if (family->closed) return luaL_error(L, "cannot spawn a lane: this Lua state is closing");

  spawn_push_option(L, has_options, "init");
  spawn_push_option(L, has_options, "name");
  const char *name = lua_tostring(L, -1);
  handle_new(L, &lane_type);
  struct lane *lane = lane_new(name, family);
  handle_adopt(L, lane ? &lane->shared : NULL); /* which frees the lists below, should one raise */
  lane->call = transfer_encode_list(L, first, top - first + 1, "argument", first);
  if (!lua_isnil(L, -3))
    lane->init = transfer_encode_list(L, lua_absindex(L, -3), 1, "argument", SPAWN_OPTIONS);
  lane->paths = spawn_encode_paths(L);

  int error = lane_start(lane);
  if (error == ENOMEM) raise_status(L, TRAM_ENOMEM);
  if (error) return luaL_error(L, "cannot start a thread for the lane: %s", strerror(error));
  return 1;
}

static int spawn_status_step(struct call *call, void *lane) {
  uint64_t status;
  if (!tx_read(call->tx, &((struct lane *)lane)->status, &status)) return TRAM_EUNWIND;
  call->number = (int64_t)status;
  return 0;
}

static int spawn_status(lua_State *L) {
  static const char *const names[] = {"running", "done", "failed", "cancelled"};
  struct call call = call_on(L, &lane_type);
  call_run(&call, spawn_status_step, 0);
  lua_pushstring(L, names[call.number]);
  return 1;
}

static int spawn_join_step(struct call *call, void *object) {
  struct lane *lane = object;
  int result = spawn_status_step(call, lane);
  if (result) return result;
  if (call->number == LANE_RUNNING) return NOT_READY;
  call->got = lane->results;
  bool marks = call->number == LANE_FAILED && !call->tx->read_only;
  return !marks || tx_write(call->tx, &lane->failure_seen, true) ? 0 : TRAM_EUNWIND;
}

static int spawn_join(lua_State *L) {
  struct call call = call_on(L, &lane_type);
  call_read_timeout(&call, 2);
  lua_settop(L, 1);
  lua_pushnil(L); /* the place of the first result */
  int result = call_run(&call, spawn_join_step, CALL_GETS_LIST);
  if (result) return call_push_refusal(L, result);
  luaL_checkstack(L, 3, "too many results");
  lua_pushboolean(L, call.number == LANE_DONE);
  lua_replace(L, 2);
  if (call.number == LANE_CANCELLED) raise_push_cancelled(L);
  if (call.number == LANE_FAILED && lua_gettop(L) == 2) {
    lua_pushstring(L, tram_strerror(TRAM_ENOMEM));
    lua_pushliteral(L, TRACEBACK_MISSING);
  }
  return lua_gettop(L) - 1;
}

void spawn_open_family(lua_State *L) {
  struct family *family = lua_newuserdatauv(L, sizeof *family, 0);
  family->closed = false;
  lua_createtable(L, 0, 1);
  lua_pushcfunction(L, spawn_close_family);
  lua_setfield(L, -2, "__gc");
  lua_setmetatable(L, -2);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &spawn_family_key);
}

void spawn_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"join", spawn_join}, {"status", spawn_status}, {NULL, NULL}};
  handle_define(L, &lane_type, methods);
  lua_pushcfunction(L, spawn_spawn);
  lua_setfield(L, -2, "spawn");
}
