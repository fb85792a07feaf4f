/* The descriptor: all that a transaction has. A thread has one, which serves each of its
 * transactions in turn, and more only for those that interrupt another (see autonomous.h). */
#ifndef TRAM_TX_DESCRIPTOR_H
#define TRAM_TX_DESCRIPTOR_H

#include "../engine/htm.h"
#include "../engine/lazy.h"
#include "../os/fork.h"
#include "contention.h"
#include "post_commit.h"
#include "thread.h"
#include "wake_conditions.h"

enum { COUNTERS = TRAM_HARDWARE_FALLBACKS + 1 };

/* See sync/chaos.h. */
struct chaos {
  bool is_on;
  enum { DRY_RUN_DUE, DRY_RUN_STOPPED, DRY_RUN_OVER } dry_run;
  uint64_t random;
};

/* See bias.h. */
struct bias {
  uint64_t notice; /* the slot's at the start of a biased attempt; otherwise BIAS_OFF */
  ARRAY(uint64_t) loads;
  uint64_t clock;          /* as it was then */
  unsigned skips, penalty; /* how many attempts are to go without, now and after the next end */
};

enum { BIAS_OFF = SLOT_SUMMONED };

/* A thread's way to solitude (see solitude.h). */
struct solitude_seeker {
  unsigned looks_to_skip, setbacks;
  uint32_t others; /* activity_fingerprint at the last look */
  bool has_tried;  /* then */
};

/* See undo_actions.h. With no `call`, the `size` bytes at `arg` get their `old` value back. */
struct undo_action {
  void (*call)(void *arg);
  void *arg;
  uint64_t old;
  unsigned size;
  bool is_write; /* an exclusive attempt's, which is undone before all else, as an engine's is */
};

/* Where a nested level, or its current branch, began. */
struct level {
  struct savepoint writes;
  size_t undo, reads, gates, disposals, deferred, latches, undo_actions;
};

struct tram_tx {
  struct attempt attempt;
  _Alignas(8) unsigned depth; /* how many scopes are open */
  unsigned uses_hardware;     /* the engine's; beside `depth`, so that one comparison tests both */
  unsigned flags;             /* of the outermost one */
  bool read_only, cannot_split;         /* in the innermost one */
  bool privatizes;                      /* the outermost one has to quiesce */
  bool owes_quiescence, kept_to_itself; /* see privatization.h */
  bool irrevocable;
  bool is_waiting; /* the engine counts the blocked attempt among its waiters */
  bool inside[MEMORY_KINDS];
  /* Unless this is set, ending the transaction takes no more than its disposals and clearing its
   * logs: it has no wake conditions, post-commit work, aborts, reservation or turn. */
  bool needs_cleanup;
  void *checkpoint; /* where a C body's longjmp goes; NULL if the innermost body is not C's */
  const struct foreign_frame *foreign; /* see autonomous.h */
  struct activity activity[MEMORY_KINDS];
  struct bias bias;
  uint64_t quiesced_version; /* no commit of a lower version has left anything to wait for */
  /* The last block that the innermost level allocated, which no other thread can reach. */
  struct fresh_block {
    uintptr_t start;
    size_t size;
  } fresh;
  _Atomic uint64_t counters[COUNTERS];
  struct solitude_seeker seeker;
  struct contention contention;
  struct disposals disposals;
  struct limbo limbo;
  struct wake_conditions wake_on;
  struct post_commit post_commit;
  struct level outermost; /* all zero but in a choice */
  struct chaos chaos;
  void (*on_end)(tram_tx *tx); /* to run once, when the transaction has ended */
  size_t growth;               /* see data/growth.h */
  struct tram_tx *autonomous;  /* the thread's next descriptor, if it has needed one */
  ARRAY(struct undo_action) undo_actions;
  bool is_undoing; /* it is taking those */
  bool restarts;   /* the body itself stopped the attempt with ATTEMPT_CONFLICT */
  bool is_exclusive, wants_exclusive; /* see exclusive.h: this attempt, and the next */
  const void *first_checkpoint;       /* the outermost C body's, if it has one on the stack */
  struct thread *thread;
  struct link link; /* among all descriptors */
};

INLINE struct owner *tx_owner(const tram_tx *tx) { return tx->thread->acting.owner; }
INLINE bool tx_is_cancelled(const tram_tx *tx) { return thread_is_cancelled(tx->thread); }
INLINE bool tx_must_stop(const tram_tx *tx) { return thread_must_stop(tx->thread); }

/* Whether the descriptor's thread has a transaction open, even one that has been interrupted. */
INLINE bool tx_thread_is_in_transaction(const tram_tx *tx) { return tx->thread->first->depth; }
INLINE bool tx_is_autonomous(const tram_tx *tx) { return tx != tx->thread->first; }

/* ---- Descriptors ---- */

INTERNAL_EXTERN THREAD_LOCAL tram_tx *tx_of_thread;

/* The process's engine; NULL if TRAM_ENGINE names none, and then there are no descriptors. */
INTERNAL const struct engine *tx_engine(void);

/* single_thread_resume, if no other descriptor exists. */
INTERNAL void tx_resume_if_only_one(const tram_tx *tx);

/* 0 or TRAM_ESTARTED. */
INTERNAL int tx_choose_engine(const struct engine *engine);

/* Why there is no descriptor to be had. */
INLINE int tx_absence(void) {
  return fork_is_cut_off ? TRAM_EFORKED : tx_engine() ? TRAM_ENOMEM : TRAM_EENGINE;
}

INTERNAL tram_tx *tx_create(void);
INTERNAL tram_tx *tx_create_autonomous(struct thread *thread);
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

INLINE void tx_count(tram_tx *tx, enum tram_counter counter) {
  counter_increment(&tx->counters[counter]);
}

/* The sum over all threads, past and present. */
INTERNAL uint64_t tx_total(enum tram_counter counter);

/* Gives up a reference that transactions may have borrowed, now and whatever becomes of the one
 * that is running. `tx` is NULL for a thread that could not get a descriptor. */
INTERNAL void tx_reclaim_garbage(tram_tx *tx, struct garbage garbage, size_t weight);

INLINE void tx_reclaim(tram_tx *tx, struct shared *shared) {
  tx_reclaim_garbage(tx, (struct garbage){shared_release, shared}, shared_weight(shared));
}

INLINE void reclaim_shared(struct shared *shared) { tx_reclaim(tx_current(), shared); }

INLINE void reclaim_before_sleep(tram_tx *tx) {
  for (tx = tx->thread->first; tx; tx = tx->autonomous)
    if (tx->limbo.weight || reclaim_is_pending()) limbo_flush(&tx->limbo);
}

/* Frees what can be freed now, of any thread's garbage. */
INTERNAL void reclaim_now(void);

#endif
