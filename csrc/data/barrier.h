/* A reusable barrier. A wait is up to three transactions, which is why it cannot be enclosed in
 * one: arrive, wait for the round to end, and, if that did not happen, leave. */
#ifndef TRAM_DATA_BARRIER_H
#define TRAM_DATA_BARRIER_H

#include "../sync/object.h"

struct tram_barrier {
  struct object object;
  uint64_t parties;
  struct cell arrived, round;
};

INTERNAL_EXTERN const struct shared_type barrier_type;

/* NULL if out of memory. */
INTERNAL tram_barrier *barrier_new(uint64_t parties);

struct arrival {
  tram_barrier *barrier;
  uint64_t round;
};

/* Operations in the sense of sync/timeout.h, on an arrival. The first sets its `round`. */
INTERNAL int barrier_arrive(tram_tx *tx, void *arg);
INTERNAL int barrier_is_passed(tram_tx *tx, void *arg);

/* Outside a transaction: takes the arrival back, unless the round has ended after all, and returns
 * whether it has. */
INTERNAL bool barrier_leave(tram_tx *tx, struct arrival *arrival);

#endif
