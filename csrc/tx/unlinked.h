/* Blocks from tram_free that skip the limbo, because the transaction's own end puts them out of all
 * reach. A block that is freed then is still in the cache when malloc next hands it out. */
#ifndef TRAM_TX_UNLINKED_H
#define TRAM_TX_UNLINKED_H

#include "autonomous.h"
#include "solitude.h"

enum { UNLINKED_MOST = 64 };

struct unlinked {
  size_t count;
  void *blocks[UNLINKED_MOST];
};

/* After the commit, before the attempt ends. */
INLINE void unlinked_take(struct unlinked *unlinked, tram_tx *tx) {
  bool may = tx->inside[MEMORY_PLAIN] && (privatization_will_wait(tx) || solitude_is_held(tx)) &&
             !tx->post_commit.calls.count;
  unlinked->count =
      may ? disposals_take_blocks(&tx->disposals, unlinked->blocks, UNLINKED_MOST) : 0;
}

/* After privatization_finish. */
INLINE void unlinked_free(const struct unlinked *unlinked, tram_tx *tx) {
  for (size_t i = 0; i < unlinked->count; i++) {
    void *block = unlinked->blocks[i];
    if (likely(!atomic_load(&tx_has_interrupted_reader)))
      free(block);
    else
      tx_reclaim_garbage(tx, (struct garbage){free, block}, BLOCK_SIZE_IF_KNOWN(block));
  }
}

#endif
