/* A counting semaphore. A permit wakes one waiter. */
#ifndef TRAM_DATA_SEMAPHORE_H
#define TRAM_DATA_SEMAPHORE_H

#include "../sync/object.h"

struct tram_semaphore {
  struct object object;
  struct cell permits;
};

INTERNAL_EXTERN const struct shared_type semaphore_type;

/* NULL if out of memory. */
INTERNAL tram_semaphore *semaphore_new(uint64_t permits);

/* Operations in the sense of sync/timeout.h, on a tram_semaphore. */
INTERNAL int semaphore_acquire(tram_tx *tx, void *semaphore);
INTERNAL int semaphore_release(tram_tx *tx, void *semaphore);

#endif
