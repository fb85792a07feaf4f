/* The block form. Its checkpoint is in the user's own frame, and the compiler calls
 * tram_block_leave on every way out, from where another attempt is a jump back. */
#include "../sync/defer.h"
#include "checkpoint.h"

#include <stdio.h>

struct __attribute__((may_alias)) block {
  tram_tx *tx;
  int *report;
  void *enclosing_checkpoint;
  int status;
  bool in_body; /* so that coming back to the checkpoint means a jump out of it */
  struct scope scope;
};

_Static_assert(sizeof(struct block) <= sizeof((tram_block *)0)->opaque, "tram_block is too small");

static struct block *block_of(tram_block *block) { return (struct block *)(void *)block->opaque; }

void tram_block_open(tram_block *storage, int *status) {
  struct block *block = block_of(storage);
  block->report = status;
  block->in_body = false;
  block->tx = tx_for_call();
  if (!block->tx) {
    block->status = tx_absence();
    return;
  }
  /* Its continuation would have nowhere to return to, but a nested block's does. */
  block->status = scope_open(block->tx, &block->scope,
                             SCOPE_BODY | SCOPE_PLAIN | (block->tx->depth ? 0 : SCOPE_WHOLE));
  block->enclosing_checkpoint = block->tx->checkpoint;
}

static void block_end_attempt(struct block *block, bool keep) {
  block->in_body = false;
  block->tx->checkpoint = block->enclosing_checkpoint;
  block->status = scope_close(block->tx, &block->scope, keep);
}

tram_tx *tram_block_enter(tram_block *storage) {
  struct block *block = block_of(storage);
  if (block->in_body) block_end_attempt(block, false);
  if (block->status != SCOPE_RUN) return NULL;
  block->in_body = true;
  block->tx->checkpoint = &storage->checkpoint;
  return block->tx;
}

void tram_block_leave(tram_block *storage) {
  struct block *block = block_of(storage);
  if (block->in_body) block_end_attempt(block, true);
  int status = block->status;
  if (status == SCOPE_RUN) {
    block->tx->checkpoint = &storage->checkpoint;
    checkpoint_jump(block->tx);
  }
  if (status == SCOPE_POST_COMMIT) {
    struct post_commit post_commit = post_commit_take(block->tx);
    status = post_commit_run(&post_commit, block->tx);
  }
  if (status == TRAM_EUNWIND) checkpoint_result(block->tx, status);
  if (block->report) {
    *block->report = status;
  } else if (status && status != TRAM_EUNWIND) {
    (void)fprintf(stderr, "tram: a TRAM_BEGIN block failed: %s\n", tram_strerror(status));
    abort();
  }
}
