/* Who holds a lock, and who is cancelled: a thread, or a coroutine that acts for itself, which is
 * a task or one of an event loop's. */
#ifndef TRAM_TX_OWNER_H
#define TRAM_TX_OWNER_H

#include "../include/tram.h"
#include "../os/array.h"
#include "../os/clock.h"
#include "shared.h"

enum { OWNER_ID_BITS = 44 }; /* at a million new owners a second, that lasts half a year */

/* All zero is a new one. Only the thread that runs it touches it, but for `cancelled`. */
struct owner {
  _Atomic bool cancelled;
  unsigned shields; /* while there are any, it is in a deferred call, and cannot be cancelled */
  bool is_counted;
  /* How far the binding has got in raising its cancellation (see lua/lanes/cancel.h). */
  struct cancel_delivery {
    bool raised, takes_items;
    unsigned grace_hooks;
    nanos_t grace_ends;
  } delivery;
  uint64_t id; /* 0 until it first locks something */
  /* Counted references to the locks that it may hold: a lock joins when an attempt acquires it, and
   * leaves only when `review` finds it not held. So an undone attempt needs no bookkeeping. */
  ARRAY(struct shared *) locks;
  /* Set along with the first lock. Drops those that it does not hold; if `ending`, releases all. */
  void (*review)(struct owner *self, tram_tx *tx, bool ending);
  /* Only in a thread's own: the words of the latches that the running coroutine may not share with
   * their holder (see lua/call/holder.h). They are compared, and never read. */
  ARRAY(const void *) barred;
};

/* Gives an id to one that has none. */
INTERNAL void owner_identify(struct owner *owner);

INTERNAL bool owner_bars(const struct owner *own, const void *word);

/* One that a thread can keep alive (see thread_pin). */
struct counted_owner {
  struct shared shared;
  struct owner owner;
};

/* With one reference; or NULL. */
INTERNAL struct counted_owner *owner_new(void);

/* NULL for a thread's own. */
INLINE struct counted_owner *owner_as_counted(struct owner *owner) {
  return owner->is_counted ? CONTAINER_OF(owner, struct counted_owner, owner) : NULL;
}

/* Call outside any transaction. */
INLINE void owner_end(struct owner *owner, tram_tx *tx) {
  if (owner->review) owner->review(owner, tx, true);
  ARRAY_FREE(owner->locks);
  ARRAY_FREE(owner->barred);
  owner->review = NULL;
}

#endif
