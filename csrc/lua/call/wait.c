#include "wait.h"

#include "../vm/script.h"
#include "anchors.h"
#include "cancelled.h"
#include "ctrl_c.h"
#include "holder.h"
#include "self_close.h"

static lua_State *wait_state(const struct wait_hooks *hooks) {
  return CONTAINER_OF(hooks, const struct lua_wait, hooks)->L;
}

bool wait_verdict(lua_State *L, tram_tx *tx, bool succeeded, int top, bool *raised) {
  *raised = !succeeded && (tx_is_running(tx) || cancelled_test(L, -1));
  if (*raised) return true;
  bool holds = succeeded && lua_gettop(L) > top && lua_toboolean(L, top + 1);
  lua_settop(L, top);
  return holds;
}

static int wait_call_anchored(lua_State *L) {
  lua_rawgeti(L, 1, 0);
  int count = (int)lua_tointeger(L, -1);
  luaL_checkstack(L, count, "too many arguments");
  for (int i = 1; i <= count; i++) lua_rawgeti(L, 1, i);
  self_close_call_apart(L, count - 1);
  return 1;
}

static bool wait_test(const struct wait_hooks *hooks, tram_tx *tx, void *anchor) {
  struct lua_wait *wait = CONTAINER_OF(hooks, struct lua_wait, hooks);
  if (wait->has_switched_fibers) return true;
  lua_State *L = wait->L;
  int top = lua_gettop(L);
  lua_pushcfunction(L, wait_call_anchored);
  anchors_get(L, tx, anchor);
  bool raised, holds = wait_verdict(L, tx, call_protected(L, tx, 1, 0), top, &raised);
  wait->has_switched_fibers = !tx_is_running(tx) && tx->attempt.error == STATUS_SUSPENDED;
  lua_settop(L, top);
  return holds;
}

void wait_describe(lua_State *L, struct wait_record *record) {
  const char *name = tx_of_thread->thread->name;
  record->thread = name ? name : "the main script";
  lua_Debug frame;
  for (int level = 1; level < 16 && lua_getstack(L, level, &frame); level++) {
    lua_getinfo(L, "Sl", &frame);
    if (frame.currentline < 0 || strcmp(frame.source, SCRIPT_CHUNK_NAME) == 0) continue;
    memcpy(record->file, frame.short_src, strnlen(frame.short_src, sizeof record->file - 1));
    record->line = frame.currentline;
    return;
  }
}

static void wait_describe_sleeper(const struct wait_hooks *hooks, struct wait_record *record) {
  wait_describe(wait_state(hooks), record);
}

static bool wait_has_caught_signal(const struct wait_hooks *hooks) {
  return ctrl_c_is_pending(wait_state(hooks));
}

/* Pushes the message; or, if that fails, the error. */
static int wait_report_deadlock(const struct wait_hooks *hooks) {
  lua_State *L = wait_state(hooks);
  lua_pushcfunction(L, state_of(L)->hooks.describe_deadlock);
  lua_pcall(L, 0, 1, 0);
  return STATUS_RAISED;
}

struct lua_wait wait_hooks_for(lua_State *L, const tram_tx *tx, bool heeds_ctrl_c) {
  bool is_main = !tx->thread->name;
  return (struct lua_wait){
      {.test = wait_test,
       .describe = wait_describe_sleeper,
       .has_caught_signal = is_main && heeds_ctrl_c ? wait_has_caught_signal : NULL,
       .report_deadlock = is_main ? wait_report_deadlock : NULL},
      L,
      false};
}

NOINLINE int wait_for_call(struct call *call) {
  if (holder_is_awaited(call->tx)) return scope_give_up(call->tx, STATUS_BARRED);
  /* A finalizer, or a module that is being loaded inside a transaction, cannot run other tasks. */
  if (call->state->hooks.park && !tx_is_autonomous(call->tx) && !compat_in_finalizer(call->L))
    return call->state->hooks.park(call);
  struct lua_wait wait = wait_hooks_for(call->L, call->tx, !call->ignores_ctrl_c);
  return scope_sleep(call->tx, &wait.hooks);
}

void wait_open(lua_State *L) { compat_keep_cfunction(L, wait_call_anchored); }
