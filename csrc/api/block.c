/* The block form. Its checkpoint is in the user's own frame, and the compiler calls
 * tram_block_leave on every way out, from where another attempt is a jump back. */
#include "../sync/defer.h"
#include "checkpoint.h"

#include <stdio.h>

struct __attribute__((may_alias)) block {
  tram_tx *tx;
  int *report;
  void *enclosing_checkpoint;
  double deadline;
  int status, result; /* the scope's, and that of its last attempt */
  bool in_body;       /* so that coming back to the checkpoint means a jump out of it */
  struct scope scope;
};

_Static_assert(sizeof(struct block) <= sizeof((tram_block *)0)->opaque, "tram_block is too small");

static struct block *block_of(tram_block *block) { return (struct block *)(void *)block->opaque; }

INLINE void block_open(struct block *block, unsigned flags, double deadline, int *status) {
  block->report = status;
  block->in_body = false;
  block->deadline = deadline;
  block->tx = tx_for_call();
  if (!block->tx) {
    block->status = tx_absence();
    return;
  }
  /* Its continuation would have nowhere to return to, but a nested block's does. */
  if (!block->tx->depth || deadline < TRAM_FOREVER) flags |= SCOPE_WHOLE;
  block->status = scope_open(block->tx, &block->scope, flags | SCOPE_BODY | SCOPE_PLAIN);
  block->enclosing_checkpoint = block->tx->checkpoint;
}

void tram_block_open(tram_block *storage, int *status) {
  block_open(block_of(storage), 0, TRAM_FOREVER, status);
}

void tram_block_open_with(tram_block *storage, const tram_options *options, int *status) {
  struct block *block = block_of(storage);
  tram_options given = options ? *options : (tram_options){0};
  if (!checkpoint_knows_flags(given.flags) || isnan(given.deadline)) {
    *block = (struct block){.report = status, .status = TRAM_EINVAL};
    return;
  }
  if (given.deadline != 0) tx_thread_requires_software(); /* a deadline needs room in the logs */
  block_open(block, given.flags, given.deadline != 0 ? given.deadline : TRAM_FOREVER, status);
}

static void block_end_attempt(struct block *block, int result) {
  block->in_body = false;
  block->tx->checkpoint = block->enclosing_checkpoint;
  block->status = scope_close(block->tx, &block->scope, result == 0);
  block->result = result;
}

static NOINLINE void block_end_after_jump(struct block *block) {
  struct timeout timeout = {.seconds = block->deadline, .start = SINCE_CLOCK_ORIGIN};
  int result = checkpoint_jump_result(block->tx);
  block_end_attempt(block,
                    scope_timed_out(block->tx, &block->scope, &timeout) ? TRAM_ETIMEOUT : result);
}

/* The caller's stack pointer. On aarch64, clang gives the frame pointer for the usual builtin. */
#if defined(__clang__) && defined(__aarch64__)
#define CALLERS_STACK __builtin_sponentry()
#else
#define CALLERS_STACK __builtin_dwarf_cfa()
#endif

NOINLINE tram_tx *tram_block_enter(tram_block *storage) {
  struct block *block = block_of(storage);
  if (block->in_body) block_end_after_jump(block);
  if (block->status != SCOPE_RUN) return NULL;
  block->in_body = true;
  if (!block->enclosing_checkpoint) block->tx->first_checkpoint = CALLERS_STACK;
  block->tx->checkpoint = &storage->checkpoint;
  return block->tx;
}

void tram_block_leave(tram_block *storage) {
  struct block *block = block_of(storage);
  if (block->in_body) block_end_attempt(block, 0);
  int status = block->status;
  if (status == SCOPE_RUN) {
    block->tx->checkpoint = &storage->checkpoint;
    checkpoint_jump(block->tx);
  }
  if (status == SCOPE_POST_COMMIT) {
    struct post_commit post_commit = post_commit_take(block->tx);
    status = post_commit_run(&post_commit, block->tx);
  } else {
    status = status ? checkpoint_result(block->tx, status) : block->result;
  }
  if (block->report) {
    *block->report = status;
  } else if (status < 0 && status != TRAM_EUNWIND) {
    (void)fprintf(stderr, "tram: a TRAM_BEGIN block failed: %s\n", tram_strerror(status));
    abort();
  }
}
