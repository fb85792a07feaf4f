#include "spawn.h"

#include "../../sync/defer.h"
#include "../objects/promise.h"
#include "paths.h"

#include <errno.h>

enum { SPAWN_OPTIONS = 1, SPAWN_FUNCTION };

static bool spawn_has_options(lua_State *L) {
  if (lua_isnil(L, 1)) return lua_gettop(L) > 1;
  if (!lua_istable(L, 1)) return false;
  if (!luaL_getmetafield(L, 1, "__call")) return true;
  lua_pop(L, 1);
  return false;
}

int spawn_lane(lua_State *L, void (*if_failed)(tram_tx *, struct shared *),
               struct shared *failure_arg) {
  if (context_tx(L)->depth)
    return luaL_error(L, "cannot spawn a lane inside a transaction, which may rerun; "
                         "spawn it from tram.atomic_defer");
  bool has_options = spawn_has_options(L);
  int first = has_options ? SPAWN_FUNCTION : 1, top = lua_gettop(L);
  check_callable(L, first);
  if (has_options) check_options(L, SPAWN_OPTIONS, (const char *const[]){"name", "init", NULL});
  const struct state *state = state_of(L);
  if (state->is_closing) return luaL_error(L, "cannot spawn a lane: this Lua state is closing");

  int options = has_options ? SPAWN_OPTIONS : 0;
  bool has_init = check_option(L, options, "init", LUA_TFUNCTION);
  check_option(L, options, "name", LUA_TSTRING);
  const char *name = lua_tostring(L, -1);
  handle_new(L, &lane_type);
  struct lane *lane = lane_new(name, state);
  if (!lane) raise_status(L, TRAM_ENOMEM);
  handle_adopt(L, lane); /* which frees the lists below, should one raise */
  lane->call = transfer_encode_list(L, first, top - first + 1, "argument", first);
  if (has_init)
    lane->init = transfer_encode_list(L, lua_absindex(L, -3), 1, "argument", SPAWN_OPTIONS);
  lane->paths = paths_encode(L);
  lane->open_module = state->hooks.open_module;
  lane->if_failed = if_failed;
  if (failure_arg) shared_retain(lane->failure_arg = failure_arg);

  int error = lane_start(lane);
  if (error == ENOMEM) raise_status(L, TRAM_ENOMEM);
  if (error) return luaL_error(L, "cannot start a thread for the lane: %s", strerror(error));
  return 1;
}

static int spawn_spawn(lua_State *L) { return spawn_lane(L, NULL, NULL); }

static int spawn_status(lua_State *L) {
  struct call call = call_on(L, &lane_type);
  return call_finish(&call, lpromise_status_finish);
}

static int spawn_join_step(struct call *call, void *lane) {
  int result = lpromise_join_step(call, lane);
  if (result || (call->number & PROMISE_STATUS_MASK) != PROMISE_REJECTED || call->tx->read_only)
    return result;
  return tx_write(call->tx, &((struct lane *)lane)->failure_seen, true) ? 0 : TRAM_EUNWIND;
}

static int spawn_join_finish(struct call *call) {
  return lpromise_join_finish(call, spawn_join_step);
}

static int spawn_join(lua_State *L) {
  struct call call = call_on(L, &lane_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, spawn_join_finish);
}

/* In a transaction, it takes effect at the commit. */
static int spawn_cancel(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct shared *lane = handle_check(L, 1, &lane_type)->object;
  if (!tx->depth) return lane_cancel(lane);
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
