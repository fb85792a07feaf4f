/* The part of a wait on a condition variable that follows a body's commit. */
#ifndef TRAM_API_COND_H
#define TRAM_API_COND_H

#include "../sync/cond.h"

/* The sleep after cond_enqueue has committed, and the leaving: 0 if notified, TRAM_ETIMEOUT or
 * TRAM_ECANCELLED. */
INTERNAL int cond_call_sleep(tram_tx *tx, struct cond_waiter *waiter, double seconds);

#endif
