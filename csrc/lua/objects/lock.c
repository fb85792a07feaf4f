#include "lock.h"

#include "../../sync/lock.h"
#include "../call/call.h"
#include "../call/holder.h"
#include "../vm/script.h"
#include "../vm/wrap.h"

static int llock_new(lua_State *L) {
  handle_new(L, &lock_type);
  handle_adopt(L, object_new(&lock_type, sizeof(tram_lock)));
  return slice_return(L, 1);
}

static int llock_acquire_step(struct call *call, void *lock) {
  return lock_acquire(call->tx, lock, (uint64_t)call->number);
}

static int llock_acquire_finish(struct call *call) {
  holder_note(call->L, call->tx, 1, HOLD_LOCK);
  return call_run_simply(call, llock_acquire_step, true);
}

static int llock_take(lua_State *L, lua_Integer holds, int timeout) {
  struct call call = call_on(L, &lock_type);
  call_read_timeout(&call, timeout);
  context_will_hold(L, call.state, call.tx);
  call.number = holds;
  return call_finish(&call, llock_acquire_finish);
}

static int llock_acquire(lua_State *L) { return llock_take(L, 1, 2); }

int llock_relock(lua_State *L) { return llock_take(L, lua_tointeger(L, 2), 3); }

static int llock_release_step(struct call *call, void *lock) {
  int result = lock_release(call->tx, lock, &(uint64_t){1});
  return result == TRAM_ENOTOWNER && call->number ? 0 : result;
}

static int llock_release_finish(struct call *call) {
  return call_run_simply(call, llock_release_step, false);
}

static int llock_give(lua_State *L, bool only_if_held) {
  struct call call = call_on(L, &lock_type);
  call.number = only_if_held;
  return call_finish(&call, llock_release_finish);
}

static int llock_release(lua_State *L) { return llock_give(L, false); }
static int llock_release_if_held(lua_State *L) { return llock_give(L, true); }

static int llock_subscribe_step(struct call *call, void *lock) {
  return latch_subscribe(call->tx, lock_latch(lock));
}

static int llock_subscribe_finish(struct call *call) {
  return call_run_simply(call, llock_subscribe_step, false);
}

static int llock_subscribe(lua_State *L) {
  struct call call = call_on(L, &lock_type);
  return call_finish(&call, llock_subscribe_finish);
}

/* In a transaction nothing yields, and a cond:wait must not commit the lock and skip its release.
 */
static int llock_with_in_body(lua_State *L, tram_tx *tx) {
  lua_pushcfunction(L, llock_acquire);
  lua_pushvalue(L, 1);
  lua_call(L, 1, 0);
  bool could_not_split = tx->cannot_split;
  tx->cannot_split = true;
  lua_pushcfunction(L, traceback_note);
  lua_insert(L, 2);
  int status = lua_pcall(L, lua_gettop(L) - 3, LUA_MULTRET, 2);
  tx->cannot_split = could_not_split;
  luaL_checkstack(L, 2, "too many results");
  lua_pushcfunction(L, status == LUA_OK ? llock_release : llock_release_if_held);
  lua_pushvalue(L, 1);
  if (status == LUA_OK || tx_is_running(tx))
    lua_call(L, 1, 0);
  else
    lua_pop(L, 2);
  return status == LUA_OK ? lua_gettop(L) - 2 : traceback_raise_again(L);
}

static void llock_open_script(lua_State *L) {
  wrap_push(L, llock_release_if_held, "release_if_held");
  lua_setfield(L, -2, "release_if_held");
}

SCRIPT_SOURCE(tram_lock_source, "csrc/lua/objects/lock.lua");
static const struct script llock_script = {llock_open_script, {tram_lock_source}};

static int llock_with(lua_State *L) {
  handle_check(L, 1, &lock_type);
  check_callable(L, 2);
  tram_tx *tx = context_tx(L);
  if (tx->depth) return llock_with_in_body(L, tx);
#if COMPAT_LUAJIT
  return script_tail_call(L, &llock_script, "with_lock", 1, false);
#else
  /* It asks for no tail call, and so needs no trampoline. */
  script_push_export(L, &llock_script, "with_lock");
  lua_insert(L, 1);
  compat_call_yieldably(L);
  return lua_gettop(L);
#endif
}

void llock_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"acquire", llock_acquire},
                                     {"release", llock_release},
                                     {"subscribe", llock_subscribe},
                                     {"with", llock_with},
                                     {NULL, NULL}};
  handle_define(L, &lock_type, methods);
  lua_pushcfunction(L, llock_new);
  lua_setfield(L, -2, "lock");
}
