#include "remote_attempt.h"

#include "../../sync/await.h"
#include "anchors.h"
#include "cancelled.h"
#include "remote.h"
#include "self_close.h"

#define REMOTE_MIXED                                                                               \
  "a transaction cannot use both a remote store and this process's own objects; use one after "    \
  "the other"
#define REMOTE_IRREVOCABLE "a transaction on a remote store cannot be irrevocable"

static int remote_refuse(lua_State *L, const char *message) {
  lua_settop(L, 0);
  lua_pushstring(L, message);
  return remote_fail(L);
}

static bool remote_has_used_local(const tram_tx *tx) {
  return tx->attempt.reads.count || attempt_has_writes(&tx->attempt) || tx->inside[MEMORY_PLAIN];
}

void remote_attempt_forbid_irrevocable(lua_State *L, const tram_tx *tx) {
  if (remote_attempt_of(state_of(L), tx)) remote_refuse(L, REMOTE_IRREVOCABLE);
}

/* ---- In a body ---- */

/* Leaves the body, and every level of it. */
static int remote_stop(lua_State *L) {
  attempt_stop(&context_tx(L)->attempt, ATTEMPT_CONFLICT);
  raise_status(L, TRAM_EUNWIND);
}

/* Every call on a remote object begins here. Returns the length of the undo log; or nothing,
 * outside a transaction. */
static int remote_enter(lua_State *L) {
  struct state *state = state_of(L);
  tram_tx *tx = context_tx_in(L, state);
  if (!tx->depth) return 0;
  if (!tx_is_running(tx)) raise_status(L, TRAM_EUNWIND);
  if (tx->irrevocable) return remote_refuse(L, REMOTE_IRREVOCABLE);
  if (remote_has_used_local(tx)) return remote_refuse(L, REMOTE_MIXED);
  struct remote_attempt *attempt = remote_attempt_of(state, tx);
  if (!attempt) {
    anchors_push(L, state, tx, "a call on a remote store"); /* which checks who began it */
    tx->restarts = state->wants_remote_attempt = true;
    return remote_stop(L);
  }
  attempt->is_entered = true;
  lua_pushinteger(L, (lua_Integer)attempt->writes);
  return 1;
}

/* Adds one to that length. */
static int remote_note_write(lua_State *L) {
  struct remote_attempt *attempt = state_of(L)->remote_attempt;
  tram_tx *tx = attempt->tx;
  if (tx->read_only) tx_fail(tx, TRAM_EREADONLY);
  struct undo_action undo = {NULL, &attempt->writes, attempt->writes, sizeof attempt->writes,
                             false};
  if (!tx_is_running(tx) || !tx_add_undo_action(tx, undo)) raise_status(L, TRAM_EUNWIND);
  attempt->writes++;
  return 0;
}

/* Its argument is the site of a timed call (see sync/timeout.h). Returns which visit this is. */
static int remote_visit(lua_State *L) {
  size_t visit = timeout_count_visit(context_tx(L), (uintptr_t)lua_tointeger(L, 1));
  lua_pushinteger(L, (lua_Integer)visit);
  return 1;
}

/* Its arguments are a timeout, a site and a visit, or none. It returns if the time is up. */
static int remote_block(lua_State *L) {
  struct timeout timeout = {lua_isnoneornil(L, 1) ? TRAM_FOREVER : (double)lua_tonumber(L, 1),
                            (uintptr_t)lua_tointeger(L, 2), (size_t)lua_tointeger(L, 3), 0};
  if (timeout_or_block(context_tx(L), &timeout, NOT_READY) == TRAM_ETIMEOUT) return 0;
  raise_status(L, TRAM_EUNWIND);
}

struct remote_trial {
  lua_State *L;
  bool raised;
};

/* The handler is at the bottom of the stack; then the predicate and its arguments. */
static bool remote_try_predicate(tram_tx *tx, void *context) {
  struct remote_trial *trial = context;
  bool succeeded = call_protected(trial->L, tx, lua_gettop(trial->L) - 2, 1);
  return wait_verdict(trial->L, tx, succeeded, 1, &trial->raised);
}

/* Returns whether a predicate holds for its arguments. */
static int remote_holds(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct remote_trial trial = {L, false};
  lua_pushcfunction(L, traceback_note);
  lua_insert(L, 1);
  enum verdict verdict = await_evaluate(tx, remote_try_predicate, &trial);
  if (trial.raised) raise_status(L, STATUS_RAISED);
  if (verdict == VERDICT_STOPPED) raise_status(L, TRAM_EUNWIND);
  lua_pushboolean(L, verdict == VERDICT_TRUE);
  return 1;
}

/* ---- Running one. Between attempts, the rock keeps the transaction's timers as a string. ---- */

static bool remote_restore_timers(tram_tx *tx, const char *bytes, size_t size) {
  struct timers *timers = &tx->wake_on.timers;
  size_t count = size / sizeof(struct timer);
  if (!count) return true;
  timers->list.count = 0;
  if (!ARRAY_RESERVE(timers->list, count)) return tx_fail(tx, TRAM_ENOMEM);
  memcpy(timers->list.items, bytes, size);
  timers->list.count = timers->earlier = count;
  return true;
}

static int remote_push_timers(lua_State *L) {
  const struct timers *timers = lua_touserdata(L, 1);
  lua_pushlstring(L, (const char *)timers->list.items, timers->list.count * sizeof(struct timer));
  return 1;
}

enum { REMOTE_AT_TIMERS = 1, REMOTE_AT_OUTCOME, REMOTE_AT_DETAIL, REMOTE_AT_HANDLER };

static bool remote_save_timers(lua_State *L, tram_tx *tx) {
  if (!tx->wake_on.timers.list.count) return true;
  lua_pushcfunction(L, remote_push_timers);
  lua_pushlightuserdata(L, &tx->wake_on.timers);
  if (!call_protected(L, tx, 1, 0)) return false;
  lua_replace(L, REMOTE_AT_TIMERS);
  return true;
}

/* Its arguments are the timers, a function and its arguments. Returns the timers, and one of:
 *
 *   "done", the length of the undo log, and the function's results
 *   "failed", the error's traceback, and the error
 *   "blocked", the time of its deadline, and whether it called tram.retry
 *   "stopped", by the rock
 *   "local": this time it has used local objects, and no others */
static int remote_run_attempt(lua_State *L) {
  struct state *state = state_of(L);
  tram_tx *tx = context_tx_in(L, state);
  lua_pushnil(L);
  lua_pushnil(L);
  lua_pushcfunction(L, traceback_note);
  lua_rotate(L, REMOTE_AT_OUTCOME, 3);
  size_t size = 0;
  const char *timers = lua_tolstring(L, REMOTE_AT_TIMERS, &size);

  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_LUA);
  if (status != SCOPE_RUN) raise_status(L, status);
  struct remote_attempt attempt = {.tx = tx};
  struct undo_action leave = {NULL, &state->remote_attempt, (uintptr_t)state->remote_attempt,
                              sizeof(void *), false};
  bool succeeded = true;
  if (tx_add_undo_action(tx, leave) && remote_restore_timers(tx, timers, size)) {
    state->remote_attempt = &attempt;
    int arguments = lua_gettop(L) - REMOTE_AT_HANDLER - 1;
    succeeded = self_close_call(L, tx, &scope, arguments, REMOTE_AT_HANDLER);
  }
  bool has_room = lua_checkstack(L, LUA_MINSTACK);
  bool is_cancelled = !succeeded && cancelled_test(L, -1), has_local = remote_has_used_local(tx);
  enum attempt_state fate = tx->attempt.state;
  int error = fate == ATTEMPT_FAILED ? tx->attempt.error : 0;
  if (!is_cancelled && !(has_room && remote_save_timers(L, tx))) error = TRAM_ENOMEM;
  nanos_t deadline = tx->wake_on.has_deadline ? tx->wake_on.deadline : NEVER;
  uint64_t writes = attempt.writes;
  scope_abandon(tx, &scope);
  if (!has_room) lua_settop(L, REMOTE_AT_HANDLER);
  if (anchors_exist(L, state, tx)) anchors_drop(L, state, tx);

  const char *outcome = "failed";
  bool has_raised = !succeeded && fate == ATTEMPT_RUNNING && !error && !has_local;
  if (has_room && (is_cancelled || has_raised)) {
    traceback_push(L, -1);
  } else if (has_local && !attempt.is_entered) {
    outcome = "local";
    lua_pushnil(L);
  } else if (error || has_local) {
    lua_settop(L, REMOTE_AT_HANDLER);
    if (error)
      raise_push_error(L, error);
    else
      lua_pushliteral(L, REMOTE_MIXED);
    lua_pushnil(L);
  } else if (fate == ATTEMPT_BLOCKED) {
    outcome = "blocked";
    lua_settop(L, REMOTE_AT_HANDLER);
    lua_pushboolean(L, attempt.has_retried);
    lua_pushnumber(L, deadline == NEVER ? HUGE_VAL : (double)deadline / NANOS_PER_SECOND);
  } else if (fate != ATTEMPT_RUNNING) {
    outcome = "stopped";
    lua_pushnil(L);
  } else {
    outcome = "done";
    lua_pushinteger(L, (lua_Integer)writes);
  }
  lua_replace(L, REMOTE_AT_DETAIL);
  lua_pushstring(L, outcome);
  lua_replace(L, REMOTE_AT_OUTCOME);
  lua_remove(L, REMOTE_AT_HANDLER);
  return lua_gettop(L);
}

void remote_attempt_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"attempt", remote_run_attempt}, {"enter", remote_enter},
      {"stop", remote_stop},           {"note_write", remote_note_write},
      {"visit", remote_visit},         {"block", remote_block},
      {"holds", remote_holds},         {NULL, NULL}};
  compat_keep_cfunction(L, remote_push_timers);
  luaL_setfuncs(L, functions, 0);
  lua_pushliteral(L, REMOTE_MIXED);
  lua_setfield(L, -2, "MIXED");
}
