/* tram.lock and tram.semaphore. */
#include "../sync/lock.h"
#include "../data/semaphore.h"
#include "binding.h"
#include "call.h"
#include "runtime.h"

static int llock_new(lua_State *L) {
  handle_new(L, &lock_type);
  handle_adopt(L, object_new(&lock_type, sizeof(tram_lock)));
  return 1;
}

static int llock_acquire_step(struct call *call, void *lock) {
  return lock_acquire(call->tx, lock, (uint64_t)call->number);
}

static int llock_acquire_finish(struct call *call) {
  return call_run_simply(call, llock_acquire_step, true);
}

static int llock_take(lua_State *L, lua_Integer holds, int timeout) {
  struct call call = call_on(L, &lock_type);
  call_read_timeout(&call, timeout);
  call_will_hold(L, call.tx);
  call.number = holds;
  return call_finish(&call, llock_acquire_finish);
}

static int llock_acquire(lua_State *L) { return llock_take(L, 1, 2); }

/* Its arguments are the lock, how many holds to take, and a timeout. */
static int llock_relock(lua_State *L) { return llock_take(L, lua_tointeger(L, 2), 3); }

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

static int llock_with(lua_State *L) {
  handle_check(L, 1, &lock_type);
  check_callable(L, 2);
  tram_tx *tx = call_tx(L);
  if (tx->depth) return llock_with_in_body(L, tx);
  return runtime_tail_call(L, "with_lock", 1, false);
}

static int lsemaphore_new(lua_State *L) {
  uint64_t permits = check_count(L, 1, 0, "the number of permits");
  handle_new(L, &semaphore_type);
  handle_adopt(L, semaphore_new(permits));
  return 1;
}

static int lsemaphore_acquire_step(struct call *call, void *semaphore) {
  return semaphore_acquire(call->tx, semaphore);
}

static int lsemaphore_acquire_finish(struct call *call) {
  return call_run_simply(call, lsemaphore_acquire_step, true);
}

static int lsemaphore_acquire(lua_State *L) {
  struct call call = call_on(L, &semaphore_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lsemaphore_acquire_finish);
}

static int lsemaphore_release_step(struct call *call, void *semaphore) {
  return semaphore_release(call->tx, semaphore);
}

static int lsemaphore_release_finish(struct call *call) {
  return call_run_simply(call, lsemaphore_release_step, false);
}

static int lsemaphore_release(lua_State *L) {
  struct call call = call_on(L, &semaphore_type);
  return call_finish(&call, lsemaphore_release_finish);
}

void lock_open(lua_State *L) {
  static const luaL_Reg lock_methods[] = {{"acquire", llock_acquire},
                                          {"release", llock_release},
                                          {"subscribe", llock_subscribe},
                                          {"with", llock_with},
                                          {NULL, NULL}};
  static const luaL_Reg semaphore_methods[] = {
      {"acquire", lsemaphore_acquire}, {"release", lsemaphore_release}, {NULL, NULL}};
  static const luaL_Reg functions[] = {
      {"lock", llock_new}, {"semaphore", lsemaphore_new}, {NULL, NULL}};
  handle_define(L, &lock_type, lock_methods);
  handle_define(L, &semaphore_type, semaphore_methods);
  luaL_setfuncs(L, functions, 0);
}

void lock_open_core(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"relock", llock_relock}, {"release_if_held", llock_release_if_held}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
