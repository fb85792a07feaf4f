#include "spawn.h"

#include "../../sync/defer.h"
#include "../objects/promise.h"
#include "../vm/guard.h"
#include "lane_libraries.h"
#include "paths.h"

#include <errno.h>

enum { SPAWN_OPTIONS = 1 };

static bool spawn_has_options(lua_State *L) {
  if (lua_isnil(L, 1)) return lua_gettop(L) > 1;
  if (!lua_istable(L, 1)) return false;
  if (!luaL_getmetafield(L, 1, "__call")) return true;
  lua_pop(L, 1);
  return false;
}

void spawn_copy_fields(lua_State *L, int from, int to) {
  for (lua_pushnil(L); lua_next(L, from); lua_rawset(L, to)) {
    lua_pushvalue(L, -2);
    lua_insert(L, -2);
  }
}

static int spawn_free_setup(lua_State *L) {
  if (!fork_is_cut_off) lane_setup_release(lua_touserdata(L, 1));
  return 0;
}

struct lane_setup *spawn_push_setup(lua_State *L, int options) {
  if (state_of(L)->is_closing) spawn_refuse(L, ECANCELED);
  luaL_checkstack(L, LUA_MINSTACK, "too many arguments");
  struct lane_setup *setup = guard_new(L, sizeof *setup, spawn_free_setup);
  int top = lua_gettop(L);
  setup->open_module = state_of(L)->hooks.open_module;
  check_option(L, options, "detach", LUA_TBOOLEAN);
  setup->group = lane_group_get(L, lua_toboolean(L, -1));
  setup->paths = paths_encode(L); /* first, since it names what a wrapper of `require` holds */
  if (check_option(L, options, "init", LUA_TFUNCTION))
    setup->init = transfer_encode_list(L, lua_gettop(L), 1, "argument", options);
  if (check_option(L, options, "globals", LUA_TTABLE)) {
    lua_newtable(L); /* the table itself might go by name, and arrive without its entries */
    spawn_copy_fields(L, lua_gettop(L) - 1, lua_gettop(L));
    setup->globals = transfer_encode_list(L, lua_gettop(L), 1, "option 'globals'", 0);
  }
  lua_settop(L, top);
  libraries_adapt_popen(L);
  return setup;
}

void spawn_refuse(lua_State *L, int error) {
  if (error == ENOMEM) raise_status(L, TRAM_ENOMEM);
  if (error == ECANCELED) luaL_error(L, "cannot spawn a lane: this Lua state is closing");
  const char *reason = strerror(error);
  lua_pushglobaltable(L);
  lua_pushliteral(L, "core");
  bool is_haproxy = error == EAGAIN && lua_rawget(L, -2) == LUA_TTABLE &&
                    lua_getfield(L, -1, "register_action") != LUA_TNIL;
  luaL_error(L, "cannot start a thread for the lane: %s%s", reason,
             is_haproxy ? "; HAProxy allows that only with 'insecure-fork-wanted'" : "");
}

static int spawn_lane(lua_State *L, bool shares_group) {
  static const char *const known[] = {"name", "init", "globals", "detach", NULL};
  if (context_tx(L)->depth)
    return luaL_error(L, "cannot spawn a lane inside a transaction, which may rerun; "
                         "spawn it from tram.atomic_defer");
  int options = spawn_has_options(L) ? SPAWN_OPTIONS : 0, first = options + 1, top = lua_gettop(L);
  check_callable(L, first);
  if (options) check_options(L, options, known);
  check_option(L, options, "name", LUA_TSTRING);
  const char *name = lua_tostring(L, -1);
  struct lane_setup *setup = spawn_push_setup(L, options);
  handle_new(L, &lane_type);
  struct lane *lane = lane_new(name, setup);
  lane_setup_release(setup);
  handle_adopt(L, lane);
  lane->call = transfer_encode_list(L, first, top - first + 1, "argument", first);
  lane->shares_group = shares_group;
  int error = lane_start(lane);
  if (error) spawn_refuse(L, error);
  return 1;
}

static int spawn_spawn(lua_State *L) { return slice_return(L, spawn_lane(L, false)); }
int spawn_helper(lua_State *L) { return spawn_lane(L, true); }

static int spawn_status(lua_State *L) {
  struct call call = call_on(L, &lane_type);
  return call_finish(&call, lpromise_status_finish);
}

static int spawn_join(lua_State *L) {
  struct call call = call_on(L, &lane_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lpromise_join_finish);
}

/* In a transaction, it takes effect at the commit. */
static int spawn_cancel(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct shared *lane = handle_check(L, 1, &lane_type)->object;
  if (!tx->depth) return lane_cancel(lane), slice_return(L, 0);
  if (tx_is_running(tx) && tx_hold_shared(tx, lane) && defer_add_call(tx, lane_cancel, lane))
    return 0;
  raise_status(L, TRAM_EUNWIND);
}

void spawn_open(lua_State *L) {
  static const luaL_Reg methods[] = {
      {"join", spawn_join}, {"cancel", spawn_cancel}, {"status", spawn_status}, {NULL, NULL}};
  handle_define(L, &lane_type, methods);
  lua_pushcfunction(L, spawn_spawn);
  lua_setfield(L, -2, "spawn");
}
