#include "pending_wait.h"

#include "../call/atomic.h"
#include "../call/call.h"
#include "../vm/guard.h"
#include "../vm/wrap.h"
#include "lock.h"

/* Returns whether the wait had succeeded. */
static bool pending_wait_give_up(struct pending_wait *wait, bool unheard) {
  struct pending_wait held = *wait;
  tram_tx *tx = held.waiter || held.arrival.barrier ? tx_idle() : NULL;
  if (!tx) return false;
  *wait = (struct pending_wait){0};
  if (held.waiter) return cond_leave(tx, held.waiter, unheard);
  bool passed = barrier_leave(tx, &held.arrival);
  tx_reclaim(tx, &held.arrival.barrier->object.shared);
  return passed;
}

static int pending_wait_release(lua_State *L) {
  pending_wait_give_up(lua_touserdata(L, 1), true);
  return 0;
}

static int pending_wait_leave(lua_State *L) {
  lua_pushboolean(L, pending_wait_give_up(lua_touserdata(L, 1), lua_toboolean(L, 2)));
  return 1;
}

void pending_wait_push_new(lua_State *L) {
  script_load(L, &pending_wait_script);
  guard_new(L, sizeof(struct pending_wait), pending_wait_release);
  context_entrust(L);
}

void pending_wait_shift_timeout(lua_State *L, int index, double seconds) {
  if (lua_isnil(L, index)) return;
  lua_pushnumber(L, lua_tonumber(L, index) + seconds);
  lua_replace(L, index);
}

static int pending_wait_await_step(struct call *call, void *none) {
  (void)none;
  struct pending_wait *wait = lua_touserdata(call->L, 1);
  if (!wait->waiter && !wait->arrival.barrier) return STATUS_FINALIZED;
  int result = object_subscribe(call->tx, wait->waiter ? &wait->waiter->cond->object
                                                       : &wait->arrival.barrier->object);
  if (result) return result;
  return wait->waiter ? cond_is_notified(call->tx, wait->waiter)
                      : barrier_is_passed(call->tx, &wait->arrival);
}

static int pending_wait_await_finish(struct call *call) {
  return call_run_simply(call, pending_wait_await_step, false);
}

static int pending_wait_await(lua_State *L) {
  struct call call = call_new(L);
  call_read_timeout(&call, 2);
  return call_finish(&call, pending_wait_await_finish);
}

static void pending_wait_open_script(lua_State *L) {
  static const luaL_Reg blocking[] = {
      {"await", pending_wait_await}, {"relock", llock_relock}, {NULL, NULL}};
  static const luaL_Reg others[] = {
      {"leave", pending_wait_leave}, {"atomic", atomic_run_trampolined}, {NULL, NULL}};
  luaL_setfuncs(L, blocking, 0);
  wrap_fields(L);
  luaL_setfuncs(L, others, 0);
}

SCRIPT_SOURCE(tram_pending_wait_source, "csrc/lua/objects/pending_wait.lua");
INTERNAL_DEFINE const struct script pending_wait_script = {pending_wait_open_script,
                                                           {tram_pending_wait_source}};
