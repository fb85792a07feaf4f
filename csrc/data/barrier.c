#include "barrier.h"

#include "../sync/scope.h"

static bool barrier_observe(tram_tx *tx, struct shared *shared) {
  tram_barrier *barrier = (tram_barrier *)object_of(shared);
  return tx_observe(tx, &barrier->arrived) && tx_observe(tx, &barrier->round);
}

INTERNAL_DEFINE const struct shared_type barrier_type = {"barrier", object_free, barrier_observe,
                                                         NULL};

tram_barrier *barrier_new(uint64_t parties) {
  tram_barrier *barrier = object_new(&barrier_type, sizeof *barrier);
  if (barrier) barrier->parties = parties;
  return barrier;
}

int barrier_arrive(tram_tx *tx, void *arg) {
  struct arrival *arrival = arg;
  tram_barrier *barrier = arrival->barrier;
  uint64_t arrived;
  if (!tx_read(tx, &barrier->round, &arrival->round) || !tx_read(tx, &barrier->arrived, &arrived))
    return TRAM_EUNWIND;
  bool is_last = arrived + 1 == barrier->parties;
  if (is_last && !tx_write(tx, &barrier->round, arrival->round + 1)) return TRAM_EUNWIND;
  return tx_write(tx, &barrier->arrived, is_last ? 0 : arrived + 1) ? 0 : TRAM_EUNWIND;
}

int barrier_is_passed(tram_tx *tx, void *arg) {
  const struct arrival *arrival = arg;
  uint64_t round;
  if (!tx_read(tx, &arrival->barrier->round, &round)) return TRAM_EUNWIND;
  return round == arrival->round ? NOT_READY : 0;
}

static int barrier_leave_step(tram_tx *tx, void *arg) {
  struct cell *count = &((struct arrival *)arg)->barrier->arrived;
  int result = barrier_is_passed(tx, arg);
  if (result != NOT_READY) return result ? result : TRAM_ECLOSED;
  uint64_t arrived;
  return tx_read(tx, count, &arrived) && tx_write(tx, count, arrived - 1) ? 0 : TRAM_EUNWIND;
}

bool barrier_leave(tram_tx *tx, struct arrival *arrival) {
  return scope_run(tx, SCOPE_OBJECTS_ONLY, barrier_leave_step, arrival) == TRAM_ECLOSED;
}
