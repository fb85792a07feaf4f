/* Blocking on less than everything that was read: Await and WaitPred, after Wang, "Practical
 * Condition Synchronization for Transactional Memory".
 *
 * Both read what they wait for in the blocked attempt itself, past its own writes. So those reads
 * belong to the same state as the ones that made it block, and no change can slip in between. */
#ifndef TRAM_SYNC_AWAIT_H
#define TRAM_SYNC_AWAIT_H

#include "../tx/tx.h"

struct awaiting {
  size_t mark;
  uint64_t filter;
};

/* From here to await_block, reads see the committed state. There must be no writes meanwhile. */
INLINE struct awaiting await_begin(tram_tx *tx) {
  size_t mark = tx_read_mark(tx);
  return (struct awaiting){mark, attempt_hide_writes(&tx->attempt)};
}

/* Reads all of an object. False if the attempt has stopped. */
INTERNAL bool await_observe(tram_tx *tx, struct shared *object);

/* Blocks the attempt, if it has not stopped, until one of the reads since await_begin changes. */
INTERNAL void await_block(tram_tx *tx, struct awaiting awaiting);

/* How a predicate turned out in the running attempt. */
enum verdict { VERDICT_FALSE, VERDICT_TRUE, VERDICT_STOPPED };

/* Evaluates a predicate by calling `evaluate(tx, context)`, which returns whether it holds, in a
 * read-only level. One that blocks does not hold. */
INTERNAL enum verdict await_evaluate(tram_tx *tx, bool (*evaluate)(tram_tx *, void *),
                                     void *context);

/* Whether the predicate holds for the attempt. If not, and the attempt is still running, it is to
 * be tested again when a read since `*mark` changes: add it, and block selectively. */
INTERNAL bool await_holds(tram_tx *tx, bool (*evaluate)(tram_tx *, void *), void *context,
                          size_t *mark);

/* If the attempt blocks, a change to a read since `mark` wakes it only if `predicate` then holds.
 */
INTERNAL bool await_add_predicate(tram_tx *tx, struct predicate predicate, size_t mark);

/* Blocks the attempt on nothing of this branch but its awaited reads and its predicates. */
INTERNAL void await_block_selectively(tram_tx *tx);

/* For the branch that began at `reads` and `gates`, which has blocked: fixes what it contributes to
 * waking the transaction, so that later branches cannot take that away. */
INTERNAL void await_settle_branch(tram_tx *tx, size_t reads, size_t gates);

#endif
