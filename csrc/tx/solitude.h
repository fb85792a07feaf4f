/* A thread that has had plain memory to itself for a while makes all of it its own again (see
 * sharing.h), and commits by writing back alone. Unlike single_thread.h, this holds beside threads
 * that are idle or use only Tram's objects, so it leaves cells out.
 *
 * The thread names itself the holder, and has every other run a fence. If none is then in its slot
 * among MEMORY_PLAIN, whoever enters later sees the name. That one takes it away, has every thread
 * run a fence, and waits for a commit that is under way. */
#ifndef TRAM_TX_SOLITUDE_H
#define TRAM_TX_SOLITUDE_H

#include "../engine/single_thread.h"
#include "bias.h"

struct solitude {
  /* NULL; a descriptor; or, while that is being taken away, this struct. */
  _Alignas(CACHE_LINE) const void *_Atomic holder;
  _Alignas(CACHE_LINE) _Atomic bool is_committing;
};

INTERNAL_EXTERN struct solitude solitude;

INLINE bool solitude_is_held(const tram_tx *tx) {
  return atomic_load_explicit(&solitude.holder, memory_order_acquire) == tx;
}

/* Call now and then, after a commit. */
INTERNAL void solitude_seek(tram_tx *tx);

/* Takes it from another thread. */
INTERNAL void solitude_end(void);

/* For a descriptor that is going away. */
INTERNAL void solitude_give_up(const tram_tx *tx);

/* Call once an attempt shows in its slot among MEMORY_PLAIN, before it reads. */
INLINE void solitude_enter(const tram_tx *tx) {
  const void *holder = atomic_load_explicit(&solitude.holder, memory_order_acquire);
  if (holder && unlikely(holder != tx)) solitude_end();
}

/* Commits the redo log; or returns false having done nothing, as it does if sleepers are concerned,
 * cells may be, or another has the reservation. */
INLINE bool solitude_commit(tram_tx *tx) {
  const struct write_log *log = &tx->attempt.writes;
  if (!solitude_is_held(tx) || !bias_is_on(tx) || atomic_load(&version_clock.reserved))
    return false;
  bool may_be_watched = atomic_load_explicit(&single_thread.has_had_sleepers, memory_order_relaxed);
  const struct write_entry *entry = log->entries.items;
  for (size_t left = log->entries.count; left--; entry++)
    if (!orec_is_plain(entry->orec) ||
        (may_be_watched &&
         (atomic_load_explicit(entry->orec, memory_order_relaxed) & OREC_WATCHED)))
      return false;
  atomic_store_explicit(&solitude.is_committing, true, memory_order_relaxed);
  fence_lightly(); /* either solitude_end sees that store, or this sees its */
  bool is_held = solitude_is_held(tx);
  if (likely(is_held)) write_log_apply(log);
  atomic_store_explicit(&solitude.is_committing, false, memory_order_release);
  return is_held;
}

#endif
