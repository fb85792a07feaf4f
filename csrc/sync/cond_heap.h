/* Finds a condition variable's best waiter, in logarithmic time on average.
 *
 * It is a pairing heap, after Fredman, Sedgewick, Sleator and Tarjan. Waiters join it only when the
 * best is asked for, so other waits do not pay for it. The heap is kept as one list of brackets,
 * each waiter's pair around those that are worse. So any waiter leaves in four writes, and needs no
 * memory.
 *
 * These return false if the attempt has stopped. */
#ifndef TRAM_SYNC_COND_HEAP_H
#define TRAM_SYNC_COND_HEAP_H

#include "cond.h"

INTERNAL void cond_heap_init(tram_cond *cond);

/* `first` is the first of the cond's waiters. */
INTERNAL bool cond_heap_find_best(tram_tx *tx, struct cond_waiter *first,
                                  struct cond_waiter **best);

INTERNAL bool cond_heap_remove(tram_tx *tx, struct cond_waiter *waiter);

#endif
