/* Things to release when an attempt ends, according to how it ends. */
#ifndef TRAM_TX_DISPOSAL_H
#define TRAM_TX_DISPOSAL_H

#include "../include/tram.h"
#include "reclaim.h"

struct disposal {
  struct garbage garbage;
  size_t weight;
  enum {
    DISPOSE_IF_UNDONE,    /* the attempt made it: released at once */
    DISPOSE_IF_COMMITTED, /* the attempt unlinked it: goes to the limbo */
    DISPOSE_ALWAYS        /* private to the attempt, whose read log may point into it */
  } when;
};

struct disposals {
  ARRAY(struct disposal) list;
};

/* Empties the list. `limbo` is NULL if the attempt was undone; otherwise it has room for them all.
 */
INLINE void disposals_run(struct disposals *disposals, struct limbo *limbo) {
  for (size_t i = 0; i < disposals->list.count; i++) {
    const struct disposal *disposal = &disposals->list.items[i];
    if (disposal->when == DISPOSE_IF_COMMITTED) {
      if (limbo) limbo_add(limbo, disposal->garbage, disposal->weight);
    } else if (disposal->when == DISPOSE_ALWAYS || !limbo) {
      disposal->garbage.release(disposal->garbage.thing);
    }
  }
  disposals->list.count = 0;
}

/* Moves the list out, to be run later. */
INLINE struct disposals disposals_take(struct disposals *disposals) {
  struct disposals taken = *disposals;
  *disposals = (struct disposals){0};
  return taken;
}

#endif
