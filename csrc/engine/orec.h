/* Ownership records and the clock. This part knows nothing of logs or values.
 *
 * An orec guards some shared memory. It holds a version, or a lock while a commit writes there.
 * Everything rests on three invariants:
 *
 * 1. An orec's version only grows, so equal versions mean no commit in between.
 * 2. A commit reads the clock after it has all its locks, and gives them versions no lower than
 *    what it read. So a version below a reading of the clock (a "read version") comes from a commit
 *    that had all its locks before that reading.
 * 3. Every version is below the clock plus CLOCK_STEP, so one tick puts all of them in the past.
 *
 * A commit need not advance the clock, and almost none does: its line stays in every cache.
 *
 * Locking an orec, validating one and reading the clock are sequentially consistent. That rules
 * out two commits that each lock one location and miss the other's lock on a second. */
#ifndef TRAM_ENGINE_OREC_H
#define TRAM_ENGINE_OREC_H

#include "../os/cpu.h"
#include "memory.h"

typedef _Atomic uint64_t orec_t;

/* The other bits then name the holder. As the top bit, it makes a lock look newer than any time. */
#define OREC_LOCKED ((uint64_t)1 << 63)
/* Someone may be asleep on this memory. Set in error, it costs the next commit a look-up; clear in
 * error, it loses a wake-up. It is not part of the version. */
#define OREC_WATCHED ((uint64_t)1)

/* Lets one orec take 1,024 commits between ticks. At ten million ticks a second, which is more than
 * a shared line can carry, 63 bits last 14 years. */
#define CLOCK_STEP ((uint64_t)2048)

/* A word of one of Tram's own objects, with its orec in the same cache line. All zero is valid. */
struct cell {
  orec_t orec;
  _Atomic uint64_t value;
};

struct version_clock {
  _Alignas(CACHE_LINE) _Atomic uint64_t now;
  /* While set, only the transaction that set it may commit writes. Here because every commit reads
   * this line anyway. */
  _Atomic bool reserved;
};

enum { OREC_TABLE_SIZE = 1 << 20 };

INTERNAL_EXTERN struct version_clock version_clock;
INTERNAL_EXTERN orec_t *orec_table;

/* Call before the first use of orec_of, and one at a time. */
INTERNAL void orec_table_init(void);

/* An address, as the tables that cover plain memory take it. Allocators give each thread a heap
 * that starts at a multiple of 64 MB, and this keeps those from falling on each other. */
INLINE uintptr_t address_spread(const void *addr) {
  return (uintptr_t)addr + ((uintptr_t)addr >> 26) * 0xb0e800;
}

/* The orec for plain memory. Unlike a cell's, it can be read even after that memory is freed. */
INLINE orec_t *orec_of(const void *addr) {
  return (orec_t *)(void *)((char *)orec_table +
                            (address_spread(addr) & (OREC_TABLE_SIZE - 1) * sizeof(orec_t)));
}

INLINE bool orec_is_plain(const orec_t *orec) {
  return (uintptr_t)orec - (uintptr_t)orec_table < OREC_TABLE_SIZE * sizeof(orec_t);
}

INLINE bool orec_is_locked(uint64_t word) { return word & OREC_LOCKED; }
INLINE bool orec_same_version(uint64_t a, uint64_t b) { return (a ^ b) <= OREC_WATCHED; }

/* Makes the clock later than `seen`, a reading of it, and returns its new reading. */
INLINE uint64_t clock_tick(uint64_t seen) {
  uint64_t next = seen + CLOCK_STEP;
  return atomic_compare_exchange_strong(&version_clock.now, &seen, next) ? next : seen;
}

/* The word that replaces `before` in a commit that read `now` from the clock. */
INLINE uint64_t orec_next_version(uint64_t before, uint64_t now) {
  uint64_t next = before + 2, least = now + (before & OREC_WATCHED);
  if (unlikely(next >= now + CLOCK_STEP)) clock_tick(now);
  return next > least ? next : least;
}

/* One step of waiting for a lock, which the eager engine holds for as long as a body runs. So the
 * steps turn into sleeps, of up to a millisecond. `steps` starts at 0. */
INTERNAL void orec_wait_step(unsigned *steps);

/* Waits out a commit. The caller holds no orec that the committer could be waiting for. */
INLINE uint64_t orec_await_unlocked(orec_t *orec) {
  uint64_t word;
  for (unsigned steps = 0; orec_is_locked(word = atomic_load(orec));) orec_wait_step(&steps);
  return word;
}

/* The committed value of one location, and in `version` the orec's word at that moment. */
INLINE uint64_t orec_read(orec_t *orec, const void *addr, unsigned size, uint64_t *version) {
  for (;;) {
    *version = orec_await_unlocked(orec);
    uint64_t value = memory_load(addr, size);
    if (likely(atomic_load(orec) == *version)) return value;
  }
}

/* A cell's committed value, outside any transaction. */
INLINE uint64_t cell_committed(struct cell *cell) {
  uint64_t version;
  return orec_read(&cell->orec, &cell->value, GRANULE, &version);
}

/* For a cell that no other thread can reach: one being made, or being destroyed. */
INLINE void cell_init(struct cell *cell, uint64_t value) {
  atomic_init(&cell->orec, 0);
  atomic_init(&cell->value, value);
}

INLINE uint64_t cell_private(struct cell *cell) {
  return atomic_load_explicit(&cell->value, memory_order_relaxed);
}

#endif
