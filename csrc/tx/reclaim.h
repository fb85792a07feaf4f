/* Frees what has become unreachable, once the attempts that might still see it have ended.
 *
 * A thread gathers such things in its limbo. When there are enough, it notes who is running and
 * leaves the batch where any thread can free it later. It also takes along what is in the limbos
 * that have stood still since the last such time, since their threads may never come back to Tram.
 * Nobody ever waits here. */
#ifndef TRAM_TX_RECLAIM_H
#define TRAM_TX_RECLAIM_H

#include "../os/list.h"
#include "activity.h"

struct garbage {
  void (*release)(void *thing); /* must not run a transaction, or retire but by limbo_follow_up */
  void *thing;
};

struct garbage_list {
  ARRAY(struct garbage) list;
};

/* All zero is an empty one. Other threads read it only while it is listed, under one mutex. */
struct limbo {
  struct garbage_list garbage;
  size_t weight;
  _Atomic size_t published; /* the list's count */
  bool is_listed;
  struct link link;
  size_t taken,
      seen; /* by other threads: how many they have taken, and `published` at their last look */
};

enum { GARBAGE_MIN_WEIGHT = 1024, LIMBO_FULL = 256 * 1024 };

INTERNAL bool limbo_grow(struct limbo *limbo, size_t extra);
INTERNAL void limbo_list(struct limbo *limbo);

/* False if out of memory. */
INLINE bool limbo_reserve(struct limbo *limbo, size_t extra) {
  return likely(limbo->garbage.list.capacity - limbo->garbage.list.count >= extra) ||
         limbo_grow(limbo, extra);
}

/* Needs room. `weight` is about how many bytes it frees. */
INLINE void limbo_add(struct limbo *limbo, struct garbage garbage, size_t weight) {
  *ARRAY_PUSH(limbo->garbage.list) = garbage;
  atomic_store_explicit(&limbo->published, limbo->garbage.list.count, memory_order_release);
  limbo->weight += weight > GARBAGE_MIN_WEIGHT ? weight : GARBAGE_MIN_WEIGHT;
  if (unlikely(!limbo->is_listed)) limbo_list(limbo);
}

/* Empties the limbo, unless memory is too short even for that, and frees every batch that is ripe.
 * The second empties all other limbos too. */
INTERNAL void limbo_flush(struct limbo *limbo);
INTERNAL void limbo_flush_all(struct limbo *limbo);

/* Whether any batch is waiting for a flush. */
INTERNAL bool reclaim_is_pending(void);

/* limbo_flush for a limbo that is going away. */
INTERNAL void limbo_close(struct limbo *limbo);

/* For garbage that there is no memory to put in a limbo. It waits in a fixed reserve for some
 * thread's flush, and is lost only if that is full while an attempt is running. */
INTERNAL void reclaim_in_reserve(struct garbage garbage);

/* For a `release` that has more to do once the attempts that are running now have ended. It must
 * have had true from the first. */
INTERNAL bool limbo_can_follow_up(void);
INTERNAL void limbo_follow_up(struct garbage garbage);

/* Between these two, no limbo releases anything. */
INTERNAL void reclaim_hold(void);
INTERNAL void reclaim_resume(void);

#endif
