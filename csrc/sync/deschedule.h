/* The one way to wait: undo, register what would wake the transaction, check again, then park.
 * After Wang, "Practical Condition Synchronization for Transactional Memory": it compares values,
 * so a store of the value that was there wakes nobody. */
#ifndef TRAM_SYNC_DESCHEDULE_H
#define TRAM_SYNC_DESCHEDULE_H

#include "../tx/tx.h"

/* Ends a blocked attempt, and returns 0 once it is worth running again; or else TRAM_ENOWAKE,
 * TRAM_ECANCELLED or TRAM_ENOMEM. While it sleeps it holds back no commit and no reclamation. */
INTERNAL int deschedule(tram_tx *tx);

#endif
