/* Runs the chunks of an ordered loop (see order.h), each as one transaction.
 *
 * A chunk that ran ahead is validated in its turn, even if it wrote nothing. If it does not stand,
 * or stopped for any reason, it runs once more, in turn; failing that, the plain loop takes over.
 * So a chunk never sleeps on its reads, never holds off writers, and never reports an error.
 *
 * An iteration that defers a call ends its transaction, and the calls are made before the turn
 * passes. Only such a commit quiesces: any other would wait for the later chunks each time. */
#ifndef TRAM_ORDERED_CHUNK_H
#define TRAM_ORDERED_CHUNK_H

#include "oancea.h"
#include "order.h"

/* A thread's part in a loop. It must not move. */
struct speculator {
  struct order_member member;
  const struct engine *method;
  unsigned flags;  /* of its scopes, which do not privatize */
  bool privatizes; /* but the plain loop's would */
  /* Runs the body in the open transaction; false if that failed. */
  bool (*iterate)(struct speculator *self, int64_t iteration);
  /* After SCOPE_POST_COMMIT. 0, or an error that ends the loop. */
  int (*make_calls)(struct speculator *self);
  struct oancea oancea; /* has records if that is the method */

  /* The rest starts as zero. */
  struct engine checked; /* the method, with checks that keep a chunk from running away */
  size_t accesses, next_look;
  uint64_t grain;
  uint64_t gained, reruns; /* iterations that ran ahead and stood; chunks that did not */
};

/* The engine that speculates in place of `wanted`, which may not mix with the process's. */
INTERNAL const struct engine *chunk_method(const struct engine *wanted);

/* Runs chunks while the round has any to claim. True if this thread is the one that shut it.
 * Call it outside any transaction, as an owner that holds nothing. */
INTERNAL bool chunk_run_all(struct speculator *self);

#endif
