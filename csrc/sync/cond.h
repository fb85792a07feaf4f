/* Condition variables, after Wang, Liu and Spear, "Transaction-Friendly Condition Variables": a
 * transactional list of waiters, so that notifying works from anywhere and counts only at commit.
 *
 * A wait has three steps. cond_enqueue commits together with what the waiter gives up. A second
 * transaction blocks on the waiter's own cell. Then cond_leave settles it: a notification and a
 * timeout both change that cell's fate in a transaction, so exactly one of them wins. */
#ifndef TRAM_SYNC_COND_H
#define TRAM_SYNC_COND_H

#include "lock.h"

/* See cond_heap.h. */
struct heap_link {
  struct cell next, previous;
};

struct tram_cond {
  struct object object;
  bool lifo;
  struct cell first, last; /* notification takes from the front */
  struct heap_link heap;
  struct cell ranks; /* how many have been given */
};

enum notification { NOT_NOTIFIED, NOTIFY_ONE, NOTIFY_BEST, NOTIFY_ALL };

struct cond_waiter {
  struct shared shared;
  tram_cond *cond; /* counted */
  double priority;
  struct cell notification;
  struct cell next, previous; /* `previous` is stale in the first */
  struct cell rank;           /* 0 unless it is in the heap; then higher for a later arrival */
  struct heap_link open, close;
};

INTERNAL_EXTERN const struct shared_type cond_type;

INLINE bool cond_read_link(tram_tx *tx, struct cell *link, struct cond_waiter **waiter) {
  uint64_t word = 0;
  bool running = tx_read(tx, link, &word);
  *waiter = (struct cond_waiter *)(uintptr_t)word;
  return running;
}

/* NULL if out of memory. */
INTERNAL tram_cond *cond_new(bool lifo);

/* These are operations in the sense of sync/timeout.h. */

INTERNAL int cond_notify(tram_tx *tx, tram_cond *cond, enum notification kind);

/* If it commits, the caller owns `*waiter` and must pass it to cond_leave. */
INTERNAL int cond_enqueue(tram_tx *tx, tram_cond *cond, double priority,
                          struct cond_waiter **waiter);

/* The same, and gives up the lock; `*holds` is how many times it was held. */
INTERNAL int cond_enqueue_unlocking(tram_tx *tx, tram_cond *cond, double priority,
                                    struct cond_waiter **waiter, tram_lock *lock, uint64_t *holds);

/* NOT_READY until `arg`, a waiter, is notified. */
INTERNAL int cond_is_notified(tram_tx *tx, void *arg);

/* Stops the attempt so that it commits what it has done, and leaves `then` in its post-commit work.
 */
INTERNAL void cond_commit_and_wait(tram_tx *tx, tram_cond *cond, double priority,
                                   struct continuation then);

/* Outside a transaction: takes the waiter out if it is still in, frees it, and returns whether it
 * was notified. One that will not report that, `unheard`, passes its notification on. */
INTERNAL bool cond_leave(tram_tx *tx, struct cond_waiter *waiter, bool unheard);

#endif
