/* An asymmetric fence. A thread that often needs its store ordered before its next load can leave
 * out the processor's fence, if the thread that rarely depends on that order calls fence_others. */
#ifndef TRAM_OS_FENCE_H
#define TRAM_OS_FENCE_H

#include "base.h"

/* Whether there is such a thing here. Settled by the first fence_add_user. */
INTERNAL_EXTERN bool fence_is_asymmetric;

/* Call, one at a time, before each new party uses either half. The first must stay on the calling
 * thread. While that is the only one, its fence_others needs no system call. */
INTERNAL void fence_add_user(void);

/* As if every other thread of the process ran a full fence, somewhere within this call. It takes
 * microseconds. Does nothing unless fence_is_asymmetric. */
INTERNAL void fence_others(void);

/* The same, for a caller that can do without; returns whether it was done. */
INTERNAL bool fence_try_others(void);

/* The frequent side's half: it keeps the compiler from reordering. */
INLINE void fence_lightly(void) { atomic_signal_fence(memory_order_seq_cst); }

#endif
