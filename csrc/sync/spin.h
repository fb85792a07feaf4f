/* The short wait before a sleep. Waking a thread takes some tens of microseconds, in which a busy
 * peer would often have made the change many times over. */
#ifndef TRAM_SYNC_SPIN_H
#define TRAM_SYNC_SPIN_H

#include "../tx/tx.h"

/* Whether a commit touched one of the attempt's reads within a few microseconds. It reads only
 * orecs, and gives up sooner in a thread whose spins have been in vain. */
INTERNAL bool spin_for_commit(tram_tx *tx);

#endif
