#include "defer.h"

#include "../../sync/defer.h"
#include "../vm/guard.h"
#include "../vm/script.h"
#include "anchors.h"
#include "atomic.h"
#include "holder.h"
#include "remote.h"
#include "remote_attempt.h"

SCRIPT_SOURCE(tram_defer_source, "csrc/lua/call/defer.lua");

struct lua_post_commit {
  struct post_commit work;
  /* Whom it shields; NULL unless it has calls to make. */
  struct owner *owner;
  struct counted_owner *counted; /* unless that is a thread */
  struct state *state;
  int first; /* where on the stack the body's results begin */
  bool trampolined, has_failed;
};

static void ldefer_shield(struct lua_post_commit *self, const struct call *call) {
  self->owner = tx_owner(call->tx);
  self->owner->shields++;
  self->counted = owner_as_counted(self->owner);
  if (self->counted) shared_retain(&self->counted->shared);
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

/* While the calls are made, the stack has these above the body's results. */
enum { AT_ANCHORS = -5, AT_FAILURE, AT_TRACEBACK, AT_HANDLER, AT_GUARD };

static const struct script ldefer_script;
static char ldefer_failed_in_c; /* stands for that error, since making a string could raise */

/* Pops the error. The first is raised once all the calls are made. */
static COLD void ldefer_note_failure(lua_State *L, bool has_traceback) {
  struct lua_post_commit *self = lua_touserdata(L, AT_GUARD - 1);
  if (self->has_failed) {
    lua_pop(L, 1);
    return;
  }
  self->has_failed = true;
  lua_replace(L, AT_FAILURE - 1);
  if (!has_traceback) return;
  traceback_push(L, AT_FAILURE);
  lua_replace(L, AT_TRACEBACK - 1);
}

static int ldefer_conclude(lua_State *L, struct lua_post_commit *self, tram_tx *tx) {
  struct cond_waiter *waiter = self->work.continuation.waiter;
  int count = lua_gettop(L) + AT_ANCHORS + 1 - self->first;
  bool trampolined = self->trampolined;
  struct state *state = self->state;
  if (waiter) {
    lua_rawgeti(L, AT_ANCHORS, (int)(uintptr_t)self->work.continuation.arg);
    lua_replace(L, AT_ANCHORS - 1);
    lua_getfield(L, AT_ANCHORS, "wait");
    *(struct cond_waiter **)lua_touserdata(L, -1) = waiter;
    lua_pop(L, 1);
  }
  ldefer_unshield(self, tx);
  bool has_failed = self->has_failed;
  lua_pop(L, 2);
  if (waiter || has_failed) {
    if (lua_touserdata(L, -2) == &ldefer_failed_in_c) {
      lua_pushliteral(L, "a C function returned an error");
      lua_replace(L, -3);
    }
    lua_pushboolean(L, waiter != NULL);
    lua_pushboolean(L, has_failed);
    return script_tail_call(L, &ldefer_script, "wait_or_fail", lua_gettop(L) - 4, trampolined);
  }
  lua_pop(L, 2);
  anchors_recycle(L, state);
  return slice_counts_out(&state->slice) ? slice_pause(L, count, trampolined) : count;
}

static int ldefer_make_calls(lua_State *L, bool may_have_yielded);

#if COMPAT_LUAJIT
enum { DEFER_MOST_NESTED_IN_C = 16 };

/* Its arguments are what xpcall gave, and the stack. */
static int ldefer_when_called(lua_State *L) {
  bool succeeded = lua_toboolean(L, 1);
  lua_rotate(L, 1, -2);
  if (succeeded) {
    lua_pop(L, 2);
  } else {
    lua_remove(L, -2);
    ldefer_note_failure(L, true);
  }
  return ldefer_make_calls(L, true);
}
#else
static int ldefer_when_called(lua_State *L, int status, lua_KContext context) {
  (void)context;
  if (status != LUA_YIELD) ldefer_note_failure(L, true);
  return ldefer_make_calls(L, true);
}
#endif

/* Makes every call that is left, whatever becomes of the others. */
static int ldefer_make_calls(lua_State *L, bool may_have_yielded) {
  struct lua_post_commit *self = lua_touserdata(L, AT_GUARD);
  for (;;) {
    /* Under an event loop, other owners have run meanwhile. */
    if (may_have_yielded && self->counted) context_tx(L);
    tram_tx *tx = tx_idle();
    if (!tx) raise_status(L, TRAM_ENOMEM);
    if (!self->owner) raise_status(L, STATUS_FINALIZED);
    const struct deferred *next = post_commit_next(&self->work, tx);
    if (!next) return ldefer_conclude(L, self, tx);
    if (next->call) {
      if (!next->call(next->arg)) continue;
      lua_pushlightuserdata(L, &ldefer_failed_in_c);
      ldefer_note_failure(L, false);
      continue;
    }
    lua_rawgeti(L, AT_ANCHORS, (int)(uintptr_t)next->arg);
#if COMPAT_LUAJIT
    /* Each deferred call within another has a shield, and LuaJIT does not guard the C stack. */
    if (lua_isyieldable(L) || self->owner->shields > DEFER_MOST_NESTED_IN_C) {
      lua_insert(L, 1);
      return script_tail_call(L, &ldefer_script, "call", 1, true);
    }
    if (lua_pcall(L, 0, 0, AT_HANDLER - 1)) ldefer_note_failure(L, true);
#else
    if (lua_pcallk(L, 0, 0, AT_HANDLER - 1, 0, ldefer_when_called)) ldefer_note_failure(L, true);
#endif
    may_have_yielded = true;
  }
}

static void ldefer_open_script(lua_State *L) {
  compat_keep_cfunction(L, traceback_note);
  lua_pushcfunction(L, slice_raise_noted);
  lua_setfield(L, -2, "raise_noted");
#if COMPAT_LUAJIT
  lua_pushcfunction(L, ldefer_when_called);
  lua_setfield(L, -2, "when_called");
#endif
}

static const struct script ldefer_script = {ldefer_open_script, {tram_defer_source}};

void defer_prepare(lua_State *L, tram_tx *tx, const char *what) {
  struct state *state = state_of(L);
  context_will_hold(L, state, tx);
  anchors_push(L, state, tx, what);
  if (lua_rawgeti(L, -1, ANCHORS_POST_COMMIT) != LUA_TUSERDATA) {
    script_load(L, &ldefer_script);
    guard_new(L, sizeof(struct lua_post_commit), ldefer_release);
    lua_replace(L, -2);
    lua_pushvalue(L, -1);
    lua_rawseti(L, -3, ANCHORS_POST_COMMIT);
  }
  if (unlikely(state->hooks.find_context)) context_entrust(L);
  lua_pop(L, 1);
}

/* Takes the anchors from the transaction. If they were prepared, it lays out the stack. */
static struct lua_post_commit *ldefer_take_guard(const struct call *call) {
  lua_State *L = call->L;
  if (!call->state->anchor_tables || !anchors_take(L, call->state, call->tx)) return NULL;
  lua_pushnil(L);
  lua_pushnil(L);
  lua_pushcfunction(L, traceback_note);
  lua_rawgeti(L, AT_ANCHORS + 1, ANCHORS_POST_COMMIT);
  struct lua_post_commit *self = lua_touserdata(L, AT_GUARD);
  if (!self) lua_pop(L, -AT_ANCHORS);
  return self;
}

int defer_run_post_commit(struct call *call, int first) {
  lua_State *L = call->L;
  if (!lua_checkstack(L, LUA_MINSTACK)) lua_settop(L, first - 1); /* the calls matter more */
  struct lua_post_commit *self = ldefer_take_guard(call);
  if (!self) {
    struct post_commit work = post_commit_take(call->tx);
    int result = post_commit_run(&work, call->tx);
    return result ? call_refuse(call, result) : call_return(call, lua_gettop(L) - first + 1);
  }
  self->work = post_commit_take(call->tx);
  self->state = call->state;
  self->first = first;
  self->trampolined = call->trampolined;
  self->has_failed = false;
  ldefer_shield(self, call);
#if COMPAT_HAS_CLOSE
  /* From 5.5 on, a coroutine can close itself from anywhere. */
  if (LUA_VERSION_NUM >= 505 || lua_isyieldable(L)) lua_toclose(L, AT_GUARD);
#endif
  return ldefer_make_calls(L, false);
}

/* Outside a transaction it is one by itself: it locks the objects for the call. */
static int ldefer_atomic_defer(lua_State *L) {
  check_callable(L, 1);
  int top = lua_gettop(L);
  tram_tx *tx = context_tx(L);
  if (remote_attempt_of(state_of(L), tx) || (top > 1 && remote_is_among(L, 2)))
    return remote_call(L, "atomic_defer", false);
  for (int i = 2; i <= top; i++) handle_check_any(L, i);
  if (!tx->depth) return atomic_call(L, ldefer_atomic_defer);
  if (!tx_is_running(tx)) raise_status(L, TRAM_EUNWIND);
  defer_prepare(L, tx, "tram.atomic_defer");
  lua_pushvalue(L, 1);
  void *anchor = anchors_add(L);
  for (int i = 2; i <= top; i++) holder_note(L, tx, i, HOLD_OBJECT);
  for (int i = 2; i <= top; i++) handle_check_any(L, i); /* finalizers may have run */
  for (int i = 2; i <= top && tx_is_running(tx); i++)
    defer_take_latch(tx, object_latch(object_of(handle_check_any(L, i))));
  if (!tx_is_running(tx) || !defer_add_call(tx, NULL, anchor)) raise_status(L, TRAM_EUNWIND);
  return 0;
}

static int ldefer_irrevocable(lua_State *L) {
  remote_attempt_forbid_irrevocable(L, context_tx(L));
  if (!chaos_become_irrevocable(context_body_tx(L, "tram.irrevocable")))
    raise_status(L, TRAM_EUNWIND);
  return 0;
}

void defer_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"atomic_defer", ldefer_atomic_defer}, {"irrevocable", ldefer_irrevocable}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
