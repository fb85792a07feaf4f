/* What a body can do with its descriptor.
 *
 * Nothing here jumps or raises. A step that returns false has stopped the attempt (see
 * attempt_state), and its caller must unwind to the scope that encloses it (see sync/scope.h). */
#ifndef TRAM_TX_TX_H
#define TRAM_TX_TX_H

#include "../engine/eager.h"
#include "privatization.h"

enum { LARGE_LOG = 1 << 15 };

INLINE bool tx_is_running(const tram_tx *tx) { return tx->attempt.state == ATTEMPT_RUNNING; }
INLINE bool tx_fail(tram_tx *tx, int error) { return attempt_fail(&tx->attempt, error); }

INLINE bool tx_validate(tram_tx *tx) {
  return tx->attempt.engine->validate(&tx->attempt) || bias_excuses_conflict(tx);
}

INLINE bool tx_block(tram_tx *tx) {
  if (unlikely(tx->irrevocable)) return tx_fail(tx, TRAM_EIRREVOCABLE);
  return attempt_stop(&tx->attempt, ATTEMPT_BLOCKED);
}

/* From here on the attempt cannot conflict. If that is not to be had now, it stops, and the next
 * attempt has it from the start. */
INLINE bool tx_become_irrevocable(tram_tx *tx) {
  tx->needs_cleanup = true;
  attempt_open_log(&tx->attempt);
  if (!tx_is_running(tx) || !contention_reserve_now(&tx->contention, &tx->attempt) ||
      !tx_validate(tx))
    return false;
  return tx->irrevocable = true;
}

/* ---- Plain memory. False from a `try` means only that it did nothing. ---- */

INLINE bool tx_try_load_unwritten(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  uint16_t entry = atomic_load(sharing_of(addr));
  if (bias_covers(tx, entry)) return bias_try_load(tx, addr, size, value);
  return likely(sharing_admits(entry, activity_notice(&tx->activity[MEMORY_PLAIN]))) &&
         lazy_try_read_unwritten(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_may_have_written(const tram_tx *tx, const void *addr) {
  return write_log_may_hold(&tx->attempt.writes, granule_of(addr));
}

/* If tx_may_have_written. */
INLINE bool tx_try_load_beside_writes(tram_tx *tx, const void *addr, unsigned size,
                                      uint64_t *value) {
  if (unlikely(!tx->attempt.engine->has_short_cuts || !tx_is_running(tx))) return false;
  uint64_t written = engine_find_logged(&tx->attempt.writes, addr, size, value);
  return written ? written == size_mask(size) : tx_try_load_unwritten(tx, addr, size, value);
}

INLINE bool tx_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  *value = 0;
  return (privatization_allows(tx, addr) || privatization_prepare(tx, addr)) &&
         tx->attempt.engine->read(&tx->attempt, orec_of(addr), addr, size, value);
}

/* tx_load for a caller that has no use for the log, and so need not end a bias. */
INLINE bool tx_load_value(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  if (bias_is_on(tx) && tx_is_running(tx) &&
      !write_log_find(&tx->attempt.writes, granule_of(addr))) {
    if (!privatization_prepare(tx, addr)) return false;
    if (!ARRAY_RESERVE(tx->bias.loads, 1)) return tx_fail(tx, TRAM_ENOMEM);
    tx->needs_cleanup |= tx->bias.loads.capacity > LARGE_LOG;
    if (tx_try_load_unwritten(tx, addr, size, value)) return true;
  }
  return tx_load(tx, addr, size, value);
}

/* Whether a store in place needs no more than the eager engine's. */
INLINE bool tx_store_is_eager(const tram_tx *tx, const void *addr) {
  return tx->attempt.engine == &eager_engine && privatization_allows(tx, addr) &&
         (!bias_is_on(tx) || bias_is_intact(tx));
}

/* For an attempt that does not write in place, once privatization_allows. */
INLINE bool tx_try_store_lazily(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  if ((uintptr_t)addr - tx->fresh.start < tx->fresh.size && !tx_may_have_written(tx, addr)) {
    memory_store(addr, size, value);
    return true;
  }
  return lazy_try_write(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  struct attempt *attempt = &tx->attempt;
  if (!privatization_allows(tx, addr) && !privatization_prepare(tx, addr)) return false;
  if (!attempt->writes_in_place) return lazy_write(attempt, orec_of(addr), addr, size, value);
  bias_end_if_broken(tx);
  while (unlikely(!attempt->engine->store(attempt, orec_of(addr), addr, size, value)))
    if (!bias_excuses_conflict(tx)) return false;
  privatization_note_store(tx, addr);
  return true;
}

/* For a word that may be plain memory, or a cell's. */
INLINE bool tx_write_under(tram_tx *tx, orec_t *orec, void *addr, unsigned size, uint64_t value) {
  if (orec_is_plain(orec)) return tx_store(tx, addr, size, value);
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  return lazy_write(&tx->attempt, orec, addr, size, value);
}

/* Says that the attempt has just allocated the block. Stores to it then need no log. */
INLINE void tx_note_fresh(tram_tx *tx, void *block, size_t size) {
  if (tx->attempt.engine == &lazy_engine) tx->fresh = (struct fresh_block){(uintptr_t)block, size};
}

/* ---- Cells ---- */

INLINE bool tx_read(tram_tx *tx, struct cell *cell, uint64_t *value) {
  return engine_read(&tx->attempt, &cell->orec, &cell->value, GRANULE, value);
}

INLINE bool tx_write(tram_tx *tx, struct cell *cell, uint64_t value) {
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  return lazy_write(&tx->attempt, &cell->orec, &cell->value, GRANULE, value);
}

/* For a cell that is only ever added to. Adding does not read it, so adders do not conflict. */

INLINE bool tx_add(tram_tx *tx, struct cell *cell, uint64_t amount) {
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  return write_log_put(&tx->attempt.writes, &cell->orec, (char *)&cell->value, amount,
                       ADDED_TO_GRANULE) ||
         tx_fail(tx, TRAM_ENOMEM);
}

INLINE bool tx_read_sum(tram_tx *tx, struct cell *cell, uint64_t *sum) {
  const struct write_entry *own = write_log_find(&tx->attempt.writes, (char *)&cell->value);
  if (!tx_read(tx, cell, sum)) return false;
  if (own) *sum += own->value;
  return true;
}

INLINE bool tx_has_written(tram_tx *tx, struct cell *cell) {
  return write_log_find(&tx->attempt.writes, (char *)&cell->value) != NULL;
}

/* A place in the read log, for the two calls below. */
INLINE size_t tx_read_mark(tram_tx *tx) {
  attempt_open_log(&tx->attempt);
  return tx->attempt.reads.count;
}

INLINE void tx_set_read_role(tram_tx *tx, size_t mark, enum read_role role) {
  for (; mark < tx->attempt.reads.count; mark++) tx->attempt.reads.items[mark].role = (uint8_t)role;
}

/* Drops the reads since the mark. Only for cells that cannot change while an earlier read stands.
 */
INLINE void tx_forget_reads(tram_tx *tx, size_t mark) { tx->attempt.reads.count = mark; }

INLINE bool tx_dispose(tram_tx *tx, struct disposal disposal) {
  tx->needs_cleanup |= tx->disposals.list.count >= LARGE_LOG / 2; /* which shrinks the list again */
  if (!ARRAY_RESERVE(tx->disposals.list, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(tx->disposals.list) = disposal;
  return true;
}

/* Hands the attempt something private that it may publish, to release if it is undone. On false it
 * has been released already. */
INLINE bool tx_adopt(tram_tx *tx, void (*release)(void *), void *thing) {
  if (tx_dispose(tx, (struct disposal){{release, thing}, 0, DISPOSE_IF_UNDONE})) return true;
  release(thing);
  return false;
}

/* The same, for something that stays private, and is released however the attempt ends. */
INLINE bool tx_keep(tram_tx *tx, void (*release)(void *), void *thing) {
  if (!tx_adopt(tx, release, thing)) return false;
  tx->disposals.list.items[tx->disposals.list.count - 1].when = DISPOSE_ALWAYS;
  return true;
}

/* If the attempt commits, releases something that it unlinked, once no attempt can see that. */
INLINE bool tx_retire(tram_tx *tx, void (*release)(void *), void *thing, size_t weight) {
  return tx_dispose(tx, (struct disposal){{release, thing}, weight, DISPOSE_IF_COMMITTED});
}

/* The same, for a block of plain memory from malloc. */
INLINE bool tx_retire_block(tram_tx *tx, void *block) {
  return tx_retire(tx, free, block, WEIGHT_OF_BLOCK);
}

INLINE bool tx_retire_shared(tram_tx *tx, struct shared *shared) {
  return tx_retire(tx, shared_release, shared, shared_weight(shared));
}

/* Keeps it alive until the attempt is undone, or its deferred calls have been made. */
INLINE bool tx_hold_shared(tram_tx *tx, struct shared *shared) {
  shared_retain(shared);
  return tx_adopt(tx, shared_release, shared) && tx_retire_shared(tx, shared);
}

#endif
