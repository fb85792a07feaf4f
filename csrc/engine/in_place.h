/* Orecs that an attempt holds over writes which are already in memory. Each belongs to an entry of
 * the undo log, whose `before` is the word that it replaced; or a lock, if an earlier entry did. */
#ifndef TRAM_ENGINE_IN_PLACE_H
#define TRAM_ENGINE_IN_PLACE_H

#include "attempt.h"

INLINE uint64_t in_place_lock_word(const struct attempt *attempt, size_t position) {
  return attempt->in_place_lock | (uint32_t)position << 1;
}

/* The attempt's entry that locked an orec which holds `word`, or NULL. */
INLINE struct write_entry *in_place_locker(struct attempt *attempt, uint64_t word) {
  return attempt_holds_in_place(attempt, word)
             ? &attempt->undo.originals.entries.items[(uint32_t)word >> 1]
             : NULL;
}

/* Call before each store, with what it replaces. */
INLINE void in_place_keep_original(struct write_entry *entry, const void *addr, unsigned size,
                                   uint64_t old) {
  uint64_t fresh = granule_mask(addr, size) & ~entry->mask;
  entry->value |= old << granule_shift(addr, size) & fresh;
  entry->mask |= fresh;
}

/* Gives every orec its next version, and empties the log. */
INLINE void in_place_unlock(struct attempt *attempt, uint64_t now) {
  struct write_log *log = &attempt->undo.originals;
  for (size_t i = 0; i < log->entries.count; i++) {
    const struct write_entry *entry = &log->entries.items[i];
    if (!orec_is_locked(entry->before))
      atomic_store_explicit(entry->orec, orec_next_version(entry->before, now),
                            memory_order_release);
  }
  write_log_clear(log);
  attempt->undo.steps.count = 0;
}

#endif
