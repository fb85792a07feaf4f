/* tram.atomic_defer and tram.irrevocable. The calls themselves are made from runtime.lua. */
#include "defer.h"

#include "../sync/defer.h"
#include "anchors.h"
#include "binding.h"
#include "runtime.h"
#include "ticket.h"

struct lua_sequel {
  struct sequel sequel;
  struct owner *owner;   /* whom it shields; NULL unless it has calls to make */
  struct ticket *ticket; /* gets the continuation's waiter, if any, once the calls are made */
};

/* The calls were abandoned along with their coroutine. Those that are left are not made, and
 * neither is the wait after them. */
static int ldefer_release(lua_State *L) {
  struct lua_sequel *self = lua_touserdata(L, 1);
  tram_tx *tx = self->owner ? tx_idle() : NULL;
  if (!tx) return 0;
  sequel_abandon(&self->sequel, tx);
  if (self->owner == tx_owner(tx) || self->owner == &tx->home->thread) self->owner->shields--;
  self->owner = NULL;
  return 0;
}

void defer_prepare_sequel(lua_State *L, tram_tx *tx, const char *what) {
  call_will_hold(L, tx);
  anchors_push(L, tx, what);
  if (lua_getfield(L, -1, "sequel") == LUA_TNIL) {
    runtime_load(L);
    runtime_new_guard(L, sizeof(struct lua_sequel), ldefer_release);
    lua_setfield(L, -3, "sequel");
  }
  lua_pop(L, 1);
}

/* Takes the anchors from the transaction and pushes them, then their sequel or nil. */
static struct lua_sequel *ldefer_take_guard(lua_State *L, tram_tx *tx) {
  if (!tx->anchored) return NULL;
  anchors_take(L, tx);
  lua_getfield(L, -1, "sequel");
  struct lua_sequel *self = lua_touserdata(L, -1);
  lua_pop(L, self ? 1 : 2);
  return self;
}

int defer_run_sequel(struct call *call, int first) {
  lua_State *L = call->L;
  struct sequel sequel = sequel_take(call->tx);
  if (!lua_checkstack(L, LUA_MINSTACK)) lua_settop(L, first - 1); /* the calls matter more */
  struct lua_sequel *self = ldefer_take_guard(L, call->tx);
  if (!self) {
    int result = sequel_run(&sequel, call->tx);
    return result ? call_refuse(call, result) : call_return(call, lua_gettop(L) - first + 1);
  }
  *self = (struct lua_sequel){sequel, tx_owner(call->tx), NULL};
  self->owner->shields++;
  if (sequel.continuation.waiter) {
    lua_getfield(L, -1, "ticket");
    self->ticket = lua_touserdata(L, -1);
  } else {
    lua_pushboolean(L, false);
  }
  lua_rotate(L, first, 2);
  return runtime_tail_call(L, "sequel", first, call->trampolined);
}

/* An iterator over the anchors of the calls to make; false stands for a C call that failed. */
static int ldefer_next(lua_State *L) {
  struct lua_sequel *self = lua_touserdata(L, 1);
  tram_tx *tx = tx_idle();
  if (!tx) raise_status(L, TRAM_ENOMEM);
  for (const struct deferred *next; (next = sequel_next(&self->sequel, tx));) {
    if (!next->call) {
      lua_pushinteger(L, (lua_Integer)(uintptr_t)next->arg);
      return 1;
    }
    if (next->call(next->arg)) {
      lua_pushboolean(L, false);
      return 1;
    }
  }
  if (self->ticket) self->ticket->waiter = self->sequel.continuation.waiter;
  self->owner->shields--;
  self->owner = NULL;
  return 0;
}

/* Outside a transaction it is one by itself: it locks the objects for the call. */
static int ldefer_atomic_defer(lua_State *L) {
  check_callable(L, 1);
  int top = lua_gettop(L);
  for (int i = 2; i <= top; i++) handle_check_any(L, i);
  if (!call_tx(L)->depth) return atomic_call(L, ldefer_atomic_defer);
  tram_tx *tx = call_body_tx(L, "tram.atomic_defer");
  defer_prepare_sequel(L, tx, "tram.atomic_defer");
  lua_pushvalue(L, 1);
  void *anchor = anchors_add(L, tx);
  for (int i = 2; i <= top; i++) handle_check_any(L, i); /* finalizers may have run */
  for (int i = 2; i <= top && tx_is_running(tx); i++)
    defer_take_latch(tx, object_latch(object_of(handle_check_any(L, i))));
  if (!tx_is_running(tx) || !defer_add_call(tx, NULL, anchor)) raise_status(L, TRAM_EUNWIND);
  return 0;
}

static int ldefer_irrevocable(lua_State *L) {
  if (!chaos_become_irrevocable(call_body_tx(L, "tram.irrevocable"))) raise_status(L, TRAM_EUNWIND);
  return 0;
}

void defer_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"atomic_defer", ldefer_atomic_defer}, {"irrevocable", ldefer_irrevocable}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}

void defer_open_core(lua_State *L) {
  lua_pushcfunction(L, ldefer_next);
  lua_setfield(L, -2, "next_deferred");
}
