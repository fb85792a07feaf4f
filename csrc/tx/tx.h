/* A thread's transaction descriptor, and what a body can do with it.
 *
 * Nothing here jumps or raises. A step that returns false has stopped the attempt (see
 * attempt_state), and its caller must unwind to the scope that encloses it (see sync/scope.h). */
#ifndef TRAM_TX_TX_H
#define TRAM_TX_TX_H

#include "../engine/lazy.h"
#include "../os/parker.h"
#include "contention.h"
#include "reclaim.h"
#include "shared.h"
#include "wakers.h"

/* Something to release when the attempt ends. */
struct disposal {
  struct garbage garbage;
  size_t weight;
  enum {
    DISPOSE_IF_UNDONE,    /* the attempt made it: released at once */
    DISPOSE_IF_COMMITTED, /* the attempt unlinked it: goes to the limbo */
    DISPOSE_ALWAYS        /* an undone level made it, and the read log may still point into it */
  } when;
};

enum { COUNTERS = TRAM_WAKEUPS + 1 };

struct tram_tx {
  struct attempt attempt;
  unsigned depth;          /* how many scopes are open */
  bool read_only;          /* in the innermost one */
  bool privatizes;         /* the outermost one has to quiesce */
  bool privatizes_nothing; /* it promised so, for those nested in it too */
  bool inside[ROSTER_KINDS];
  bool cancel_raised; /* the binding has acted on PARKER_INTERRUPTED */
  bool untidy;        /* an array below, or `wakers`, may need clearing */
  void *landing;      /* where a C body's longjmp goes; NULL if the innermost body is not C's */
  const struct guest *guest; /* see aside.h */
  struct presence presence[ROSTER_KINDS];
  _Atomic uint64_t counters[COUNTERS];
  struct contention contention;
  ARRAY(struct disposal) disposals;
  struct limbo limbo;
  struct wakers wakers;
  struct tram_tx *aside; /* see aside.h */
  struct tram_tx *home;  /* the thread's first descriptor, whose parker they all use */
  struct link link;      /* among all descriptors */
  _Alignas(CACHE_LINE) struct parker parker;
};

/* ---- Descriptors ---- */

INTERNAL_EXTERN THREAD_LOCAL tram_tx *tx_of_thread;

INTERNAL tram_tx *tx_create(void);
INTERNAL tram_tx *tx_create_for_thread(void);

/* Made on first use, and freed when the thread ends. NULL if out of memory. */
INLINE tram_tx *tx_current(void) {
  tram_tx *tx = tx_of_thread;
  return likely(tx) ? tx : tx_create_for_thread();
}

/* For a thread that must not fail for want of a descriptor: its creator makes one, with a seat
 * among ROSTER_OBJECTS, and the thread stores that in tx_of_thread and ends it itself. */
INTERNAL tram_tx *tx_create_for_new_thread(void);
INTERNAL void tx_destroy(tram_tx *tx);

INLINE void tx_count(tram_tx *tx, enum tram_counter counter) {
  uint64_t count = atomic_load_explicit(&tx->counters[counter], memory_order_relaxed);
  atomic_store_explicit(&tx->counters[counter], count + 1, memory_order_release);
}

/* The sum over all threads, past and present. */
INTERNAL uint64_t tx_total(enum tram_counter counter);

/* Gives up a reference that transactions may have borrowed, now and whatever becomes of the one
 * that is running. If there is no memory even to note that, the reference is never given up. */
INTERNAL void reclaim_shared(struct shared *shared);

/* Frees what can be freed now, of the calling thread's garbage and of other threads' batches. */
INTERNAL void reclaim_now(void);

/* ---- In a body ---- */

INLINE bool tx_is_running(const tram_tx *tx) { return tx->attempt.state == ATTEMPT_RUNNING; }
INLINE bool tx_fail(tram_tx *tx, int error) { return attempt_fail(&tx->attempt, error); }
INLINE bool tx_block(tram_tx *tx) { return attempt_stop(&tx->attempt, ATTEMPT_BLOCKED); }

/* The common cases of tx_load and tx_store. False from these means only that they did nothing. */

INLINE bool tx_try_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  return lazy_try_read(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_try_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  return !tx->read_only && lazy_try_write(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  return lazy_read(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_write_under(tram_tx *tx, orec_t *orec, void *addr, unsigned size, uint64_t value) {
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  return lazy_write(&tx->attempt, orec, addr, size, value);
}

INLINE bool tx_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  return tx_write_under(tx, orec_of(addr), addr, size, value);
}

INLINE bool tx_read(tram_tx *tx, struct cell *cell, uint64_t *value) {
  return lazy_read(&tx->attempt, &cell->orec, &cell->value, GRANULE, value);
}

INLINE bool tx_write(tram_tx *tx, struct cell *cell, uint64_t value) {
  return tx_write_under(tx, &cell->orec, &cell->value, GRANULE, value);
}

INLINE bool tx_has_written(tram_tx *tx, struct cell *cell) {
  return write_log_find(&tx->attempt.writes, (char *)&cell->value) != NULL;
}

/* A place in the read log, for the two calls below. */
INLINE size_t tx_read_mark(const tram_tx *tx) { return tx->attempt.reads.count; }

INLINE void tx_set_read_role(tram_tx *tx, size_t mark, enum read_role role) {
  for (; mark < tx->attempt.reads.count; mark++) tx->attempt.reads.items[mark].role = (uint8_t)role;
}

/* Drops the reads since the mark. Only for cells that cannot change while an earlier read stands.
 */
INLINE void tx_forget_reads(tram_tx *tx, size_t mark) { tx->attempt.reads.count = mark; }

INLINE bool tx_dispose(tram_tx *tx, struct disposal disposal) {
  if (!ARRAY_RESERVE(tx->disposals, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(tx->disposals) = disposal;
  tx->untidy = true;
  return true;
}

/* Hands the attempt something private that it may publish, to release if it is undone. On false it
 * has been released already. */
INLINE bool tx_adopt(tram_tx *tx, void (*release)(void *), void *thing) {
  if (tx_dispose(tx, (struct disposal){{release, thing}, 0, DISPOSE_IF_UNDONE})) return true;
  release(thing);
  return false;
}

/* If the attempt commits, releases something that it unlinked, once no attempt can see that. */
INLINE bool tx_retire(tram_tx *tx, void (*release)(void *), void *thing, size_t weight) {
  return tx_dispose(tx, (struct disposal){{release, thing}, weight, DISPOSE_IF_COMMITTED});
}

INLINE bool tx_retire_shared(tram_tx *tx, struct shared *shared) {
  return tx_retire(tx, shared_release, shared, shared_weight(shared));
}

#endif
