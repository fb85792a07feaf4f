/* Frees what has become unreachable, once the attempts that might still see it have ended.
 *
 * A thread gathers such things in its limbo. When there are enough, it notes who is running and
 * leaves the batch where any thread can free it later. Nobody ever waits here, and a thread that is
 * idle or asleep holds back only its own limbo, which is small. */
#ifndef TRAM_TX_RECLAIM_H
#define TRAM_TX_RECLAIM_H

#include "activity.h"

struct garbage {
  void (*release)(void *thing); /* must not run a transaction, or retire but by limbo_follow_up */
  void *thing;
};

struct limbo {
  ARRAY(struct garbage) items;
  size_t weight;
};

enum { GARBAGE_MIN_WEIGHT = 1024, LIMBO_FULL = 256 * 1024 };

/* Needs room in `items`. `weight` is about how many bytes it frees. */
INLINE void limbo_add(struct limbo *limbo, struct garbage garbage, size_t weight) {
  *ARRAY_PUSH(limbo->items) = garbage;
  limbo->weight += weight > GARBAGE_MIN_WEIGHT ? weight : GARBAGE_MIN_WEIGHT;
}

/* Empties the limbo, unless memory is too short even for that, and frees every batch that is ripe.
 */
INTERNAL void limbo_flush(struct limbo *limbo);

/* The same for a limbo that is going away. */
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
