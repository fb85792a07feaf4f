/* What wakes a blocked transaction besides its reads: gates, deadlines and predicates. They are
 * part of the descriptor; sync/gate.h and sync/timeout.h explain them. */
#ifndef TRAM_TX_WAKE_CONDITIONS_H
#define TRAM_TX_WAKE_CONDITIONS_H

#include "shared.h"
#include "watch.h"

/* A latch's gate has no object, since it may be in memory that is freed while others wait. Its turn
 * is passed on unless the latch is known to be held, and so to give another when it is released. */
struct gate {
  const struct gate_type *type; /* NULL if there is no gate */
  struct shared *object;
  orec_t *orec;
  const void *word;
};

/* A timed call that has blocked, named in a way that finds it again when the body reruns. */
struct timer {
  uintptr_t site;
  size_t visit;
  nanos_t deadline;
};

struct timers {
  ARRAY(struct timer) list;
  size_t earlier; /* how many are from earlier attempts */
  size_t next;    /* a rerun mostly asks for them in order */
};

struct predicate {
  bool (*test)(struct tram_tx *tx, void *arg); /* NULL if it is Lua's */
  void *arg;
};

struct predicates {
  ARRAY(struct predicate) list;
};

struct site_visits {
  uintptr_t site;
  size_t count;
};

struct wake_conditions {
  /* Of the attempt: */
  ARRAY(struct gate) gates;
  ARRAY(struct site_visits) visits;
  bool has_deadline; /* which may be NEVER: a wait for nothing, on purpose */
  nanos_t deadline;
  struct predicates predicates;
  bool selective;                /* it blocked by an await or a predicate (see sync/await.h) */
  size_t kept_reads, kept_gates; /* an earlier branch wakes on these, so no await may drop them */
  size_t subscriptions_seen;     /* how many reads have been searched for those */
  /* Of the transaction: */
  bool has_slept;
  struct timers timers;
  struct gate turn; /* that it has to pass on; its object is counted */
  /* Of the thread: */
  const void *usual_latch; /* the word of the last one that it took for a deferred call */
  uint64_t commits_at_spin;
  unsigned spin_misses; /* see sync/spin.c */
};

/* Call after an attempt has ended, with no lock held. */
INLINE void turn_pass_on(struct wake_conditions *wake_on) {
  struct gate *turn = &wake_on->turn;
  if (likely(!turn->type)) return;
  /* At a sorted gate, the index knows for whom it is open. */
  if (!turn->object || turn->type->locate || turn->type->is_open(turn->object))
    watch_pass_turn(turn->orec);
  if (turn->object) shared_release(turn->object);
  turn->type = NULL;
}

INLINE void turn_note_held(struct wake_conditions *wake_on, const void *latch_word) {
  if (wake_on->turn.word == latch_word && !wake_on->turn.object) wake_on->turn.type = NULL;
}

#endif
