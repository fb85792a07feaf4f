/* A latch: one transactional word that says who holds something, and how many times over. It is the
 * transaction-friendly lock of Zhou, Luchangco and Spear, "Extending Transactional Memory with
 * Atomic Deferral"; both Tram's locks and deferral are made of it. */
#ifndef TRAM_SYNC_LATCH_H
#define TRAM_SYNC_LATCH_H

#include "timeout.h"

/* The low bits count the holds, and the others are the owner's id. */
enum { LATCH_FREE = 0, LATCH_DEPTH_BITS = 20, LATCH_MAX_DEPTH = (1 << LATCH_DEPTH_BITS) - 1 };
_Static_assert(OWNER_ID_BITS + LATCH_DEPTH_BITS == 64, "a latch is one word");

INLINE uint64_t latch_depth(uint64_t word) { return word & LATCH_MAX_DEPTH; }

INLINE bool latch_is_held_by(uint64_t word, uint64_t owner_id) {
  return word != LATCH_FREE && word >> LATCH_DEPTH_BITS == owner_id;
}

INLINE bool latch_is_own(const tram_tx *tx, uint64_t word) {
  return latch_is_held_by(word, tx_owner(tx)->id);
}

/* Whether one that is held is closed to the running coroutine, though that shares its owner. */
INLINE bool latch_is_barred(const tram_tx *tx, struct latch latch) {
  return owner_bars(&tx->thread->own, latch.word);
}

INLINE bool latch_read(tram_tx *tx, struct latch latch, uint64_t *word) {
  if (unlikely(orec_is_plain(latch.orec))) return tx_load(tx, latch.word, GRANULE, word);
  return engine_read(&tx->attempt, latch.orec, latch.word, GRANULE, word);
}

/* These are operations in the sense of sync/timeout.h. */

INTERNAL int latch_subscribe(tram_tx *tx, struct latch latch);

/* The same, for a latch whose holder may write plain memory without a transaction. That wakes
 * nobody, so the attempt wakes on the latch, whatever else it goes on to await. */
INTERNAL int latch_subscribe_to_plain(tram_tx *tx, struct latch latch);

/* For an attempt whose reads since `mark` found the latch held. The second is for one that means to
 * take it. */
INTERNAL int latch_not_ready(tram_tx *tx, size_t mark, struct latch latch);
INTERNAL int latch_wait_in_turn(tram_tx *tx, size_t mark, struct latch latch);

INTERNAL bool latch_word_is_free(uint64_t word);

/* Adds `holds` holds for the current owner. */
INTERNAL int latch_acquire(tram_tx *tx, struct latch latch, uint64_t holds);

/* Gives up at most `*holds` holds of that owner, and sets it to how many; or TRAM_ENOTOWNER. */
INTERNAL int latch_release(tram_tx *tx, struct latch latch, uint64_t owner_id, uint64_t *holds);

#endif
