/* The short wait before a sleep. Waking a thread takes some tens of microseconds, in which a busy
 * peer would often have made the change many times over. */
#ifndef TRAM_SYNC_SPIN_H
#define TRAM_SYNC_SPIN_H

#include "../tx/tx.h"

/* Whether `happened(arg)` within a few microseconds, and before the deadline. It gives up sooner
 * the more `*misses` there have been, which it keeps count of. */
INTERNAL bool spin_until(bool (*happened)(void *), void *arg, nanos_t deadline, unsigned *misses);

/* Whether a commit touched one of the attempt's reads in such a spin. It reads only orecs. */
INTERNAL bool spin_for_commit(tram_tx *tx);

#endif
