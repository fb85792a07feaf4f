/* Things to release when an attempt ends, according to how it ends. */
#ifndef TRAM_TX_DISPOSAL_H
#define TRAM_TX_DISPOSAL_H

#include "../include/tram.h"
#include "reclaim.h"

#if defined(__linux__)
#include <malloc.h>
#define BLOCK_SIZE_IF_KNOWN(block) malloc_usable_size(block)
#else
#define BLOCK_SIZE_IF_KNOWN(block) 0
#endif

/* Marks a block of plain memory, which is weighed only if it goes to the limbo. */
#define WEIGHT_OF_BLOCK SIZE_MAX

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
      if (!limbo) continue;
      limbo_add(limbo, disposal->garbage,
                disposal->weight == WEIGHT_OF_BLOCK ? BLOCK_SIZE_IF_KNOWN(disposal->garbage.thing)
                                                    : disposal->weight);
    } else if (disposal->when == DISPOSE_ALWAYS || !limbo) {
      disposal->garbage.release(disposal->garbage.thing);
    }
  }
  disposals->list.count = 0;
}

/* Moves out up to `most` of the blocks that the attempt unlinked, and returns how many. */
INLINE size_t disposals_take_blocks(struct disposals *disposals, void **blocks, size_t most) {
  size_t taken = 0, kept = 0;
  for (size_t i = 0; i < disposals->list.count; i++) {
    const struct disposal *disposal = &disposals->list.items[i];
    if (disposal->weight == WEIGHT_OF_BLOCK && taken < most)
      blocks[taken++] = disposal->garbage.thing;
    else
      disposals->list.items[kept++] = *disposal;
  }
  disposals->list.count = kept;
  return taken;
}

/* Moves the list out, to be run later. */
INLINE struct disposals disposals_take(struct disposals *disposals) {
  struct disposals taken = *disposals;
  *disposals = (struct disposals){0};
  return taken;
}

#endif
