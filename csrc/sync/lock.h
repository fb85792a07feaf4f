/* A reentrant lock whose waiters sleep, and are woken in turn. */
#ifndef TRAM_SYNC_LOCK_H
#define TRAM_SYNC_LOCK_H

#include "object.h"

struct tram_lock {
  struct object object;
  struct cell holder; /* a latch */
};

INTERNAL_EXTERN const struct shared_type lock_type;

INLINE struct latch lock_latch(tram_lock *lock) {
  return (struct latch){&lock->holder.orec, &lock->holder.value, &lock->object.shared};
}

/* As latch_acquire and latch_release, for the current owner. */
INTERNAL int lock_acquire(tram_tx *tx, tram_lock *lock, uint64_t holds);

INLINE int lock_release(tram_tx *tx, tram_lock *lock, uint64_t *holds) {
  return latch_release(tx, lock_latch(lock), tx_owner(tx)->id, holds);
}

#endif
