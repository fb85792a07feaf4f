#include "lock.h"

#include "scope.h"

static tram_lock *lock_of(struct shared *shared) { return (tram_lock *)object_of(shared); }

static bool lock_observe(tram_tx *tx, struct shared *shared) {
  return tx_observe(tx, &lock_of(shared)->holder);
}

INTERNAL_DEFINE const struct shared_type lock_type = {"lock", object_free, lock_observe, NULL};

static bool lock_is_free(struct shared *shared) {
  return latch_word_is_free(cell_committed(&lock_of(shared)->holder));
}

static const struct gate_type lock_gate = {.cell_offset = offsetof(tram_lock, holder),
                                           .is_open = lock_is_free,
                                           .opens = latch_word_is_free};

struct lock_holder {
  tram_lock *lock;
  uint64_t owner_id;
};

static int lock_abandon_step(tram_tx *tx, void *arg) {
  const struct lock_holder *holder = arg;
  uint64_t holds = LATCH_MAX_DEPTH;
  return latch_release(tx, lock_latch(holder->lock), holder->owner_id, &holds);
}

static bool lock_may_be_held(tram_lock *lock, const struct owner *owner, tram_tx *tx) {
  if (latch_is_held_by(cell_committed(&lock->holder), owner->id)) return true;
  for (tx = tx->thread->first; tx; tx = tx->autonomous)
    if (tx_has_written(tx, &lock->holder)) return true;
  return false;
}

static void lock_review(struct owner *owner, tram_tx *tx, bool ending) {
  size_t kept = 0;
  for (size_t i = 0; i < owner->locks.count; i++) {
    struct shared *shared = owner->locks.items[i];
    if (lock_may_be_held(lock_of(shared), owner, tx)) {
      if (!ending) {
        owner->locks.items[kept++] = shared;
        continue;
      }
      scope_run(tx, SCOPE_OBJECTS_ONLY, lock_abandon_step,
                &(struct lock_holder){lock_of(shared), owner->id});
    }
    tx_reclaim(tx, shared);
  }
  owner->locks.count = kept;
}

/* A lock that is listed twice does no harm, so only the newest few are searched. */
static bool lock_list(tram_tx *tx, struct shared *lock) {
  struct owner *owner = tx_owner(tx);
  for (size_t i = owner->locks.count, left = 8; i-- && left--;)
    if (owner->locks.items[i] == lock) return true;
  if (owner->locks.count == owner->locks.capacity) {
    lock_review(owner, tx, false);
    /* Room for as many again, so that reviews take constant time for each lock. */
    if (!ARRAY_RESERVE(owner->locks, owner->locks.count + 1)) return tx_fail(tx, TRAM_ENOMEM);
  }
  owner->review = lock_review;
  shared_retain(lock);
  *ARRAY_PUSH(owner->locks) = lock;
  return true;
}

int lock_acquire(tram_tx *tx, tram_lock *lock, uint64_t holds) {
  size_t mark = tx_read_mark(tx);
  int result = latch_acquire(tx, lock_latch(lock), holds);
  if (result == NOT_READY) return gate_not_ready(tx, mark, &lock_gate, &lock->object.shared);
  return result == 0 && !lock_list(tx, &lock->object.shared) ? TRAM_EUNWIND : result;
}
