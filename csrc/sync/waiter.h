/* The one way to wait: undo, register what would wake the transaction, check again, then park. It
 * is the Deschedule of Wang, "Practical Condition Synchronization for Transactional Memory", and
 * like that compares values, so a store of the value that was there wakes nobody.
 *
 * A waiter is one such wait. It carries all that the transaction has between attempts, so the
 * descriptor is free meanwhile, and holds back no commit and no reclamation. How to park is the
 * caller's choice: a thread sleeps on the waiter's parker, and a task yields until `notify` puts it
 * on a ready list. */
#ifndef TRAM_SYNC_WAITER_H
#define TRAM_SYNC_WAITER_H

#include "sleep.h"
#include "watch_set.h"

struct waiter {
  /* Set by the caller; the rest is zero to begin with. */
  void (*notify)(struct waiter *self, uint32_t signal); /* from any thread: signals the parker */
  const void *line; /* which sleepers it takes turns with (see tx/watch.h) */

  struct wait_record record; /* the caller may fill in its first part */
  struct parker parker;
  struct sleeper sleeper;
  struct watch_set watch_set;
  struct predicate_watch *watch;
  struct timers timers;
  nanos_t deadline;
  bool sleeps;  /* false if the transaction turned out to be worth running again at once */
  bool is_idle; /* it waits for nothing at all, on purpose */
  bool counted; /* among TRAM_SLEEPS */
};

/* A waiter for the calling thread itself. */
INTERNAL struct waiter waiter_for_thread(void);

/* Whether the blocked attempt is worth running again already, or becomes so in a short spin. */
INTERNAL bool waiter_is_needless(tram_tx *tx);

/* Ends the blocked attempt and closes its outermost scope. Returns 0, TRAM_ENOWAKE or
 * TRAM_ENOMEM, or else `error` if that is not 0. waiter_end must follow in any case. */
INTERNAL int waiter_begin(struct waiter *waiter, tram_tx *tx, int error);

/* If all that the blocked attempt waits for is one gate, at which nobody else is known to wait:
 * that. The attempt can then be given up, and the gate asked from time to time whether it is open.
 */
INTERNAL const struct gate *waiter_sole_gate(const tram_tx *tx);

/* For one who has done so for long enough. Returns as waiter_begin does, and leaves `tx` alone. */
INTERNAL int waiter_begin_at(struct waiter *waiter, const tram_tx *tx, struct gate gate);

INLINE void waiter_count_sleep(struct waiter *waiter, tram_tx *tx) {
  if (!waiter->counted) tx_count(tx, TRAM_SLEEPS);
  waiter->counted = true;
}

/* Whether it is time for waiter_end. Does the test that PARKER_RETEST asks for. */
INTERNAL bool waiter_is_over(struct waiter *waiter, tram_tx *tx, const struct wait_hooks *hooks);

/* Puts the thread to sleep until its own waiter's wait is over. Returns 0, TRAM_ECANCELLED, or as
 * sleep_once does. */
INTERNAL int waiter_park(struct waiter *waiter, tram_tx *tx, const struct wait_hooks *hooks);

/* Hands the transaction's timers and turn to `tx`. Next, open its scope again or scope_finish it.
 */
INTERNAL void waiter_end(struct waiter *waiter, tram_tx *tx);

#endif
