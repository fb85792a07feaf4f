/* A thread's transaction descriptor, and what a body can do with it.
 *
 * Nothing here jumps or raises. A step that returns false has stopped the attempt (see
 * attempt_state), and its caller must unwind to the scope that encloses it (see sync/scope.h). */
#ifndef TRAM_TX_TX_H
#define TRAM_TX_TX_H

#include "../engine/htm.h"
#include "../engine/lazy.h"
#include "../os/fork.h"
#include "../os/parker.h"
#include "contention.h"
#include "deadlock.h"
#include "owner.h"
#include "sequel.h"
#include "wakers.h"

#include <pthread.h>

enum { COUNTERS = TRAM_HARDWARE_FALLBACKS + 1 };

/* For the binding: the running task's turn on the thread. */
struct slice {
  unsigned fuel; /* calls until it next looks at the clock; 0 if it never does */
  bool is_task;  /* Tram's own scheduler resumed it */
  nanos_t ends;
};

/* See sync/chaos.h. */
struct chaos {
  bool is_on;
  enum { REHEARSAL_DUE, REHEARSAL_STOPPED, REHEARSAL_OVER } rehearsal;
  uint64_t random;
};

struct tram_tx {
  struct attempt attempt;
  _Alignas(8) unsigned depth; /* how many scopes are open */
  unsigned uses_hardware;     /* the engine's; beside `depth`, so that one comparison tests both */
  unsigned flags;             /* of the outermost one */
  bool read_only, cannot_split; /* in the innermost one */
  bool privatizes;              /* the outermost one has to quiesce */
  bool irrevocable;
  bool is_waiting; /* the engine counts the blocked attempt among its waiters */
  bool inside[ROSTER_KINDS];
  /* Unless this is set, ending the transaction takes no more than clearing its logs: it has no
   * disposals, wakers, sequel, strikes, reservation or turn. */
  bool untidy;
  void *landing; /* where a C body's longjmp goes; NULL if the innermost body is not C's */
  const struct guest *guest; /* see aside.h */
  struct presence presence[ROSTER_KINDS];
  _Atomic uint64_t counters[COUNTERS];
  struct contention contention;
  struct disposals disposals;
  struct limbo limbo;
  struct wakers wakers;
  struct sequel sequel;
  struct chaos chaos;
  void (*chore)(tram_tx *tx); /* to run once, when the transaction has ended */
  size_t unseen; /* bytes that it has put in objects, and that the binding has yet to account for */
  size_t anchored;       /* for the binding: how many of its values the transaction refers to */
  struct tram_tx *aside; /* see aside.h */
  struct tram_tx *home;  /* the thread's first descriptor */
  struct link link;      /* among all descriptors */

  /* Of the thread, and so used only in its first descriptor. */
  struct owner thread;
  struct owner *running; /* the thread itself, or the task that it is running */
  struct slice slice;
  bool has_guest_loop;     /* an event loop runs coroutines here, and `running` may be stale */
  pthread_mutex_t parking; /* guards the rest */
  struct parker *parked_on;
  void (*on_cancel)(void *arg);
  void *on_cancel_arg;
};

INLINE struct owner *tx_owner(const tram_tx *tx) { return tx->home->running; }

/* A thread's cancellation is also that of every task on it. */
INLINE bool tx_is_cancelled(const tram_tx *tx) {
  return atomic_load(&tx_owner(tx)->cancelled) || atomic_load(&tx->home->thread.cancelled);
}

INLINE bool tx_must_stop(const tram_tx *tx) {
  return tx_is_cancelled(tx) && !tx_owner(tx)->shields;
}

/* ---- Descriptors ---- */

INTERNAL_EXTERN THREAD_LOCAL tram_tx *tx_of_thread;

/* The process's engine; NULL if TRAM_ENGINE names none, and then there are no descriptors. */
INTERNAL const struct engine *tx_engine(void);

/* 0 or TRAM_ESTARTED. */
INTERNAL int tx_choose_engine(const struct engine *engine);

/* Why there is no descriptor to be had. */
INLINE int tx_absence(void) {
  return fork_is_cut_off ? TRAM_EFORKED : tx_engine() ? TRAM_ENOMEM : TRAM_EENGINE;
}

INTERNAL tram_tx *tx_create(void);
INTERNAL tram_tx *tx_create_aside(tram_tx *home);
INTERNAL tram_tx *tx_create_for_thread(void);

/* Made on first use, and freed when the thread ends. NULL if out of memory. */
INLINE tram_tx *tx_current(void) {
  tram_tx *tx = tx_of_thread;
  return likely(tx) ? tx : tx_create_for_thread();
}

/* A thread that must not fail for want of a descriptor has its creator call tx_create, stores that
 * in tx_of_thread, and ends it itself. */
INTERNAL void tx_destroy(tram_tx *tx);

/* htm_require_software, for a call that has no descriptor at hand. */
INLINE void tx_thread_requires_software(void) {
  if (tx_of_thread) htm_require_software(&tx_of_thread->attempt);
}

/* parker_wait that also ends when the thread is cancelled, unless it is shielded. */
INTERNAL void tx_park(tram_tx *tx, struct parker *parker, uint32_t signals, nanos_t deadline,
                      enum sleep_kind kind);

/* From any thread, while that one cannot end. False if it was cancelled before. */
INTERNAL bool tx_cancel_thread(tram_tx *home);

/* Has tx_cancel_thread call `notify(arg)` too; NULL ends that. */
INTERNAL void tx_on_cancel(tram_tx *home, void (*notify)(void *), void *arg);

INLINE void tx_count(tram_tx *tx, enum tram_counter counter) {
  counter_increment(&tx->counters[counter]);
}

/* The sum over all threads, past and present. */
INTERNAL uint64_t tx_total(enum tram_counter counter);

/* Gives up a reference that transactions may have borrowed, now and whatever becomes of the one
 * that is running. `tx` is NULL for a thread that could not get a descriptor. */
INTERNAL void tx_reclaim(tram_tx *tx, struct shared *shared);

INLINE void reclaim_shared(struct shared *shared) { tx_reclaim(tx_current(), shared); }

INLINE void reclaim_before_sleep(tram_tx *tx) {
  for (tx = tx->home; tx; tx = tx->aside)
    if (tx->limbo.items.count) limbo_flush(&tx->limbo);
}

/* Frees what can be freed now, of the calling thread's garbage and of other threads' batches. */
INTERNAL void reclaim_now(void);

/* ---- In a body ---- */

INLINE bool tx_is_running(const tram_tx *tx) { return tx->attempt.state == ATTEMPT_RUNNING; }
INLINE bool tx_fail(tram_tx *tx, int error) { return attempt_fail(&tx->attempt, error); }
INLINE bool tx_validate(tram_tx *tx) { return tx->attempt.engine->validate(&tx->attempt); }

INLINE bool tx_block(tram_tx *tx) {
  if (unlikely(tx->irrevocable)) return tx_fail(tx, TRAM_EIRREVOCABLE);
  return attempt_stop(&tx->attempt, ATTEMPT_BLOCKED);
}

/* From here on the attempt cannot conflict. If that is not to be had now, it stops, and the next
 * attempt has it from the start. */
INLINE bool tx_become_irrevocable(tram_tx *tx) {
  tx->untidy = true;
  if (!contention_reserve_now(&tx->contention, &tx->attempt) || !tx_validate(tx)) return false;
  return tx->irrevocable = true;
}

/* The common cases of tx_load and tx_store. False from these means only that they did nothing. */

INLINE bool tx_try_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  return lazy_try_read(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_try_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  return !(tx->read_only | tx->attempt.has_own_stores) &&
         lazy_try_write(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  return engine_read(&tx->attempt, orec_of(addr), addr, size, value);
}

INLINE bool tx_write_under(tram_tx *tx, orec_t *orec, void *addr, unsigned size, uint64_t value) {
  if (unlikely(tx->read_only)) return tx_fail(tx, TRAM_EREADONLY);
  struct attempt *attempt = &tx->attempt;
  if (unlikely(attempt->writes_in_place) && orec == orec_of(addr))
    return attempt->engine->store(attempt, orec, addr, size, value);
  return lazy_write(attempt, orec, addr, size, value);
}

INLINE bool tx_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  return tx_write_under(tx, orec_of(addr), addr, size, value);
}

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
INLINE size_t tx_read_mark(const tram_tx *tx) { return tx->attempt.reads.count; }

INLINE void tx_set_read_role(tram_tx *tx, size_t mark, enum read_role role) {
  for (; mark < tx->attempt.reads.count; mark++) tx->attempt.reads.items[mark].role = (uint8_t)role;
}

/* Drops the reads since the mark. Only for cells that cannot change while an earlier read stands.
 */
INLINE void tx_forget_reads(tram_tx *tx, size_t mark) { tx->attempt.reads.count = mark; }

INLINE bool tx_dispose(tram_tx *tx, struct disposal disposal) {
  if (!ARRAY_RESERVE(tx->disposals.list, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(tx->disposals.list) = disposal;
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

INLINE bool tx_retire_shared(tram_tx *tx, struct shared *shared) {
  return tx_retire(tx, shared_release, shared, shared_weight(shared));
}

/* Keeps it alive until the attempt is undone, or its deferred calls have been made. */
INLINE bool tx_hold_shared(tram_tx *tx, struct shared *shared) {
  shared_retain(shared);
  return tx_adopt(tx, shared_release, shared) && tx_retire_shared(tx, shared);
}

#endif
