/* Transactions on remote objects. Each begins as a local one. Its first call on a remote object
 * stops that attempt, and the outermost call hands its arguments over to the rock.
 *
 * The rock then runs the body in remote attempts. One of those is a local transaction that never
 * sleeps or commits, and must not use a local object. So nesting, choice and timeouts are the
 * core's, and the rock waits for the server between attempts, where the caller can be parked. */
#ifndef TRAM_LUA_CALL_REMOTE_ATTEMPT_H
#define TRAM_LUA_CALL_REMOTE_ATTEMPT_H

#include "call.h"

struct remote_attempt {
  tram_tx *tx;
  uint64_t writes;  /* the length of the rock's undo log, which undoing a level restores */
  bool is_entered;  /* it has used a remote object */
  bool has_retried; /* in some branch */
};

/* The one that `tx` is running, or NULL. */
INLINE struct remote_attempt *remote_attempt_of(const struct state *state, const tram_tx *tx) {
  return unlikely(state->remote_attempt) && state->remote_attempt->tx == tx ? state->remote_attempt
                                                                            : NULL;
}

/* For an outermost call that is about to rerun its body: whether to hand it over instead. */
INLINE bool remote_attempt_is_wanted(struct state *state) {
  bool is_wanted = state->wants_remote_attempt;
  state->wants_remote_attempt = false;
  return is_wanted;
}

/* Raises if the caller is in one. */
INTERNAL void remote_attempt_forbid_irrevocable(lua_State *L, const tram_tx *tx);

/* Adds the rock's natives to the table on top of the stack. */
INTERNAL void remote_attempt_open_script(lua_State *L);

#endif
