/* Blocks: beginning, committing, cancelling and rerunning them. */
#ifndef TRAM_ITM_BLOCK_H
#define TRAM_ITM_BLOCK_H

#include "thread.h"

/* Whether blocks may call Tram, and so need a transaction even when their thread is alone. */
INTERNAL_EXTERN _Atomic bool itm_calls_tram;

/* The transaction, for a call of that name which is an error outside a block. */
INTERNAL tram_tx *itm_require(const char *call);

/* The rest of the transaction runs once, and needs no barriers. */
INTERNAL void itm_become_irrevocable(void);

/* The block that this one is right in, with no C body between them; or NULL. */
INLINE struct itm_block *itm_enclosing(const struct itm_block *block) {
  struct itm_block *outer = block->outer;
  return outer && block->port.enclosing == port_checkpoint(&outer->port) ? outer : NULL;
}

INLINE struct itm_block *itm_outermost(struct itm_block *block) {
  while (itm_enclosing(block)) block = block->outer;
  return block;
}

#endif
