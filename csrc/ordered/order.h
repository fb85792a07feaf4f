/* The turns of an ordered loop, after Louie, "Speculative Parallelism and Transactional Memory
 * Algorithms in TBB and LIBITM". This part knows nothing of how a chunk runs (see chunk.h).
 *
 * A loop goes in rounds. While one is open, threads claim chunks of iterations, run them ahead, and
 * commit each in its turn. A chunk that cannot commit even then shuts the round, which drops all
 * later chunks. The loop's caller then runs a stretch of the plain loop, and opens the next round.
 *
 * So whatever blocks, fails, is irrevocable or needs priority does that in an ordinary transaction
 * of the caller's, with nothing of the loop in its way. That is why the loop always makes progress,
 * and never reports an error from a state that the plain loop would not have met.
 *
 * A position counts iterations from the first. */
#ifndef TRAM_ORDERED_ORDER_H
#define TRAM_ORDERED_ORDER_H

#include "../tx/tx.h"

struct order_plan {
  int64_t first, last; /* not empty */
  uint64_t grain;      /* 0 to have each thread find its own */
  unsigned threads;
  bool backs_off;     /* from speculation that keeps failing */
  bool caller_defers; /* an iteration with a deferred call is left to the plain loop */
  bool in_place;      /* chunks that are dropped must be undone before the plain loop goes on */
};

struct order {
  /* A turn moves these from core to core, in one line. The mutex is for all writes; waiters spin
   * on the atomics without it. */
  _Alignas(CACHE_LINE) pthread_mutex_t mutex;
  _Atomic uint64_t turn;  /* all before it have committed, and made their deferred calls */
  _Atomic uint64_t next;  /* all before it are claimed */
  _Atomic uint32_t round; /* odd while open */
  _Atomic bool is_over;
  bool is_taken;                /* the chunk whose turn it is knows that */
  uint8_t recent_reruns, gains; /* reruns less gains, lately; gains in this round */

  _Alignas(CACHE_LINE) struct order_plan plan;
  uint64_t count;
  struct link sleepers;
  uint64_t holder;      /* the caller's id, if it holds a latch */
  uint64_t tickets;     /* chunks claimed, if in place */
  uint64_t stretch;     /* how many iterations the plain loop is to run */
  unsigned poor_rounds; /* rounds in a row that gained little */
  int error;            /* of a deferred call of the iteration before `turn` */
};

/* One thread's place in a loop. All zero but for the first two is a new one. */
struct order_member {
  struct order *order;
  tram_tx *tx;
  uint64_t start, end; /* of its chunk */
  uint64_t begin;      /* of what is left of that */
  uint64_t ticket;     /* if in place: higher than that of any earlier chunk, of any round */
  uint64_t holder;
  uint32_t round;
  bool has_turn;
  unsigned spin_misses;
};

enum order_verdict {
  ORDER_IN_TURN, /* it ran only in its turn */
  ORDER_GAINED,  /* it ran ahead, and that stood */
  ORDER_RERUN    /* it ran ahead in vain */
};

/* A plan with no more threads than chunks. Zero threads means one for each processor. */
INTERNAL struct order_plan order_plan_for(int64_t first, int64_t last, uint64_t threads,
                                          uint64_t grain);

/* With no round open; NULL if out of memory. */
INTERNAL struct order *order_new(struct order_plan plan);
INTERNAL void order_free(struct order *order);

INLINE int64_t order_iteration(const struct order *order, uint64_t position) {
  return (int64_t)((uint64_t)order->plan.first + position);
}

/* ---- For the caller ---- */

/* The plain loop has run all before `position`, which is not the end. */
INTERNAL void order_open(struct order *order, tram_tx *caller, uint64_t position);

/* Waits until the round has ended, and what it dropped is out of the way. */
INTERNAL void order_await_shut(struct order_member *member);

/* After a round: where the plain loop's stretch ends. It begins at `turn`. */
INLINE uint64_t order_stretch_end(const struct order *order) {
  uint64_t turn = atomic_load(&order->turn), left = order->count - turn;
  return turn + (order->stretch < left ? order->stretch : left);
}

/* No chunk gets the turn after this, and the threads leave. */
INTERNAL void order_end(struct order *order);

/* The same, but only if a round is open with its turn at `position`, and no chunk has taken that.
 */
INTERNAL bool order_end_if_stuck(struct order *order, uint64_t position);

/* ---- For those who run chunks. Waits end early, with false, if the thread is cancelled. ---- */

/* Waits for a round with something to claim. False if the loop is over. */
INTERNAL bool order_await_work(struct order_member *member);

/* Seats a chunk of at most `grain` iterations, which may have the turn at once. */
INTERNAL bool order_claim(struct order_member *member, uint64_t grain);

INLINE bool order_is_current(const struct order_member *member) {
  return atomic_load(&member->order->round) == member->round;
}

/* Whether order_take_turn would not wait. */
INLINE bool order_has_decided(const struct order_member *member) {
  return atomic_load(&member->order->turn) == member->begin || !order_is_current(member);
}

/* Waits for the chunk's turn. False if it has been dropped. */
INTERNAL bool order_take_turn(struct order_member *member);

/* These three give the turn up. The first returns true if it shut the round for gaining too little.
 */
INTERNAL bool order_pass_turn(struct order_member *member, enum order_verdict verdict);
INTERNAL void order_shut(struct order_member *member);            /* at `begin` */
INTERNAL void order_fail(struct order_member *member, int error); /* just before `begin` */

/* Dropped chunks that wrote in place leave latest first: each is undone between these two. */
INTERNAL void order_await_undo(struct order_member *member);
INTERNAL void order_finish_undo(struct order_member *member);

#endif
