#include "defer.h"

#include "../../sync/defer.h"
#include "../vm/guard.h"
#include "../vm/script.h"
#include "anchors.h"
#include "atomic.h"

SCRIPT_SOURCE(tram_defer_source, "csrc/lua/call/defer.lua");

struct lua_post_commit {
  struct post_commit work;
  /* Whom it shields; NULL unless it has calls to make. */
  struct owner *owner;
  struct counted_owner *counted; /* unless that is a thread */
  struct cond_waiter **waiter;   /* gets the continuation's, if any, once the calls are made */
};

static void ldefer_shield(struct lua_post_commit *self, const struct call *call) {
  struct counted_owner *counted = call->state->running->owner;
  self->owner = tx_owner(call->tx);
  self->owner->shields++;
  self->counted = counted && self->owner == &counted->owner ? counted : NULL;
  if (self->counted) shared_retain(&counted->shared);
}

/* The state may have moved since, from a thread that has ended. */
static void ldefer_unshield(struct lua_post_commit *self, const tram_tx *tx) {
  if (self->counted || self->owner == tx_owner(tx) || self->owner == &tx->thread->own)
    self->owner->shields--;
  if (self->counted) shared_release(self->counted);
  self->owner = NULL;
}

/* The calls were abandoned along with their coroutine. Those that are left are not made, and
 * neither is the wait after them. */
static int ldefer_release(lua_State *L) {
  struct lua_post_commit *self = lua_touserdata(L, 1);
  tram_tx *tx = self->owner ? tx_idle() : NULL;
  if (!tx) return 0;
  post_commit_abandon(&self->work, tx);
  ldefer_unshield(self, tx);
  return 0;
}

/* An iterator over the anchors of the calls to make; false stands for a C call that failed. */
static int ldefer_next(lua_State *L) {
  struct lua_post_commit *self = lua_touserdata(L, 1);
  /* Under an event loop, the last call may have yielded to another owner. */
  if (self->counted) context_tx(L);
  tram_tx *tx = tx_idle();
  if (!tx) raise_status(L, TRAM_ENOMEM);
  if (!self->owner) raise_status(L, STATUS_FINALIZED);
  for (const struct deferred *next; (next = post_commit_next(&self->work, tx));) {
    if (!next->call) {
      lua_pushinteger(L, (lua_Integer)(uintptr_t)next->arg);
      return 1;
    }
    if (next->call(next->arg)) {
      lua_pushboolean(L, false);
      return 1;
    }
  }
  if (self->waiter) *self->waiter = self->work.continuation.waiter;
  ldefer_unshield(self, tx);
  return 0;
}

static void ldefer_open_script(lua_State *L) {
  lua_pushcfunction(L, ldefer_next);
  lua_setfield(L, -2, "next_deferred");
}

static const struct script ldefer_script = {ldefer_open_script, {tram_defer_source}};

void defer_prepare(lua_State *L, tram_tx *tx, const char *what) {
  context_will_hold(L, state_of(L), tx);
  anchors_push(L, tx, what);
  if (lua_getfield(L, -1, "post_commit") == LUA_TNIL) {
    script_load(L, &ldefer_script);
    guard_new(L, sizeof(struct lua_post_commit), ldefer_release);
    lua_setfield(L, -3, "post_commit");
  }
  lua_pop(L, 1);
}

/* Takes the anchors from the transaction, and pushes them if they were prepared. */
static struct lua_post_commit *ldefer_take_guard(const struct call *call) {
  lua_State *L = call->L;
  if (!anchors_exist(L, call->state, call->tx)) return NULL;
  anchors_take(L, call->tx);
  lua_getfield(L, -1, "post_commit");
  struct lua_post_commit *self = lua_touserdata(L, -1);
  lua_pop(L, self ? 1 : 2);
  return self;
}

int defer_run_post_commit(struct call *call, int first) {
  lua_State *L = call->L;
  struct post_commit work = post_commit_take(call->tx);
  if (!lua_checkstack(L, LUA_MINSTACK)) lua_settop(L, first - 1); /* the calls matter more */
  struct lua_post_commit *self = ldefer_take_guard(call);
  if (!self) {
    int result = post_commit_run(&work, call->tx);
    return result ? call_refuse(call, result) : call_return(call, lua_gettop(L) - first + 1);
  }
  *self = (struct lua_post_commit){.work = work};
  ldefer_shield(self, call);
  if (work.continuation.waiter) {
    lua_getfield(L, -1, "wait");
    self->waiter = lua_touserdata(L, -1);
    lua_pop(L, 1);
  }
  lua_pushboolean(L, self->waiter != NULL);
  lua_rotate(L, first, 2);
  return script_tail_call(L, &ldefer_script, "after_commit", first, call->trampolined);
}

/* Outside a transaction it is one by itself: it locks the objects for the call. */
static int ldefer_atomic_defer(lua_State *L) {
  check_callable(L, 1);
  int top = lua_gettop(L);
  for (int i = 2; i <= top; i++) handle_check_any(L, i);
  if (!context_tx(L)->depth) return atomic_call(L, ldefer_atomic_defer);
  tram_tx *tx = context_body_tx(L, "tram.atomic_defer");
  defer_prepare(L, tx, "tram.atomic_defer");
  lua_pushvalue(L, 1);
  void *anchor = anchors_add(L);
  for (int i = 2; i <= top; i++) handle_check_any(L, i); /* finalizers may have run */
  for (int i = 2; i <= top && tx_is_running(tx); i++)
    defer_take_latch(tx, object_latch(object_of(handle_check_any(L, i))));
  if (!tx_is_running(tx) || !defer_add_call(tx, NULL, anchor)) raise_status(L, TRAM_EUNWIND);
  return 0;
}

static int ldefer_irrevocable(lua_State *L) {
  if (!chaos_become_irrevocable(context_body_tx(L, "tram.irrevocable")))
    raise_status(L, TRAM_EUNWIND);
  return 0;
}

void defer_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"atomic_defer", ldefer_atomic_defer}, {"irrevocable", ldefer_irrevocable}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
