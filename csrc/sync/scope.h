/* Scopes: how the C API and the Lua binding run a body, outermost or nested alike.
 *
 *   int status = scope_open(tx, &scope, flags);
 *   while (status == SCOPE_RUN) status = scope_close(tx, &scope, body() succeeded);
 *
 * The status is then 0, or one of Tram's errors with the scope undone, or TRAM_EUNWIND: the attempt
 * has stopped, and the caller must unwind to the enclosing scope. */
#ifndef TRAM_SYNC_SCOPE_H
#define TRAM_SYNC_SCOPE_H

#include "../tx/autonomous.h"
#include "../tx/lifecycle.h"
#include "chaos.h"
#include "gate.h"
#include "timeout.h"

struct wait_hooks;

enum {
  SCOPE_RUN = 1,
  SCOPE_POST_COMMIT, /* it committed, and the caller must see to its post-commit work (see defer.h)
                      */
  SCOPE_BLOCKED /* only with SCOPE_OWN_WAIT: the caller must call scope_sleep, or begin a waiter */
};

enum scope_flags {
  SCOPE_READ_ONLY = TRAM_READ_ONLY,
  SCOPE_NO_PRIVATIZE = TRAM_NO_PRIVATIZE,
  SCOPE_PLAIN = 4,     /* the body may touch plain memory */
  SCOPE_WHOLE = 8,     /* a wait on a condition variable cannot commit a part of it */
  SCOPE_OWN_WAIT = 16, /* it is Lua's */
  SCOPE_BODY = 256,    /* it runs a user's code, which chaos runs twice */
  SCOPE_OBJECTS_ONLY = SCOPE_NO_PRIVATIZE
};

struct scope {
  unsigned flags;
  bool is_outermost, was_read_only, could_not_split;
  struct level level; /* if nested */
};

INLINE enum memory_kind scope_memory_kind(unsigned flags) {
  return flags & SCOPE_PLAIN ? MEMORY_PLAIN : MEMORY_OBJECTS;
}

INTERNAL int scope_open_nested(tram_tx *tx, struct scope *scope);
INTERNAL int scope_close_nested(tram_tx *tx, struct scope *scope, bool keep);

/* For an outermost attempt that did not commit: SCOPE_RUN when it is time for the next one, or else
 * how the transaction ended. */
INTERNAL int scope_recover(tram_tx *tx);

/* Ends an outermost transaction with no effect, and returns `error`. */
INTERNAL int scope_give_up(tram_tx *tx, int error);

/* Puts the thread to sleep for a blocked attempt. Returns as scope_recover does. */
INTERNAL int scope_sleep(tram_tx *tx, const struct wait_hooks *hooks);

INLINE int scope_open_outermost(tram_tx *tx, unsigned flags) {
  if (unlikely(!tx_enter(tx, scope_memory_kind(flags)))) return TRAM_ENOMEM;
  tx->depth = 1;
  tx->read_only = flags & SCOPE_READ_ONLY;
  tx->privatizes = !(flags & SCOPE_NO_PRIVATIZE);
  tx->cannot_split = flags & SCOPE_WHOLE;
  tx->flags = flags;
  tx->attempt.writes_in_place = (flags & SCOPE_PLAIN) && tx->attempt.has_own_stores;
  return SCOPE_RUN;
}

INLINE int scope_open(tram_tx *tx, struct scope *scope, unsigned flags) {
  scope->flags = flags;
  scope->is_outermost = tx->depth == 0;
  return scope->is_outermost ? scope_open_outermost(tx, flags) : scope_open_nested(tx, scope);
}

/* What is left to do when the last attempt has ended. */
INTERNAL void scope_finish(tram_tx *tx, struct sleeper *claimed);

/* tx_end and scope_finish after a commit. Returns the status. */
INTERNAL int scope_finish_commit(tram_tx *tx, struct sleeper *claimed);

/* The same, if disposals are all that there is to see to. */
INTERNAL int scope_finish_with_disposals(tram_tx *tx);

INLINE int scope_after_commit(tram_tx *tx, struct sleeper *claimed) {
  if (unlikely(claimed || tx->needs_cleanup || tx_is_large(tx)))
    return scope_finish_commit(tx, claimed);
  if (tx->disposals.list.count) return scope_finish_with_disposals(tx);
  tx_leave(tx);
  tx->depth = 0;
  privatization_finish(tx);
  return 0;
}

INLINE int scope_close_outermost(tram_tx *tx, bool keep) {
  struct wake_list wakes = WAKE_LIST_EMPTY;
  if (unlikely(!keep || !tx_is_running(tx) || chaos_forbids_commit(tx) || !tx_commit(tx, &wakes)))
    return scope_recover(tx);
  privatization_review(tx, wakes.has_heard);
  return scope_after_commit(tx, wakes.claimed);
}

/* For an outermost scope just opened, if `uses_hardware`: runs a C body in hardware and closes the
 * scope, or else does nothing and returns SCOPE_RUN. */
INTERNAL int scope_try_hardware(tram_tx *tx, tram_body *body, void *arg);

/* Commits or merges the body's effects if `keep`, and otherwise undoes them. An attempt that has
 * stopped is dealt with as that demands, whatever its body made of it. */
INLINE int scope_close(tram_tx *tx, struct scope *scope, bool keep) {
  return scope->is_outermost ? scope_close_outermost(tx, keep)
                             : scope_close_nested(tx, scope, keep);
}

/* Runs one of the core's operations (see timeout.h) as a transaction, and returns its result. */
INTERNAL int scope_run(tram_tx *tx, unsigned flags, int (*step)(tram_tx *, void *), void *arg);

/* Undoes the scope and closes it for good, even if the attempt has stopped. */
INTERNAL void scope_abandon(tram_tx *tx, struct scope *scope);

/* If the body blocked, undoes it, lets the attempt go on in the same scope, and returns true. */
INTERNAL bool scope_try_another(tram_tx *tx, struct scope *scope);

/* If the body blocked and the time is up, undoes it, lets the attempt go on, and returns true. */
INTERNAL bool scope_timed_out(tram_tx *tx, struct scope *scope, const struct timeout *timeout);

#endif
