#include "semaphore.h"

#include "../sync/gate.h"

static struct cell *semaphore_permits(void *semaphore) {
  return &((tram_semaphore *)semaphore)->permits;
}

static bool semaphore_observe(tram_tx *tx, struct shared *shared) {
  return tx_observe(tx, semaphore_permits(shared));
}

INTERNAL_DEFINE const struct shared_type semaphore_type = {"semaphore", object_free,
                                                           semaphore_observe, NULL};

tram_semaphore *semaphore_new(uint64_t permits) {
  tram_semaphore *semaphore = object_new(&semaphore_type, sizeof *semaphore);
  if (semaphore) cell_init(&semaphore->permits, permits);
  return semaphore;
}

static bool semaphore_is_positive(uint64_t permits) { return permits > 0; }

static bool semaphore_has_permit(struct shared *shared) {
  return semaphore_is_positive(cell_committed(semaphore_permits(shared)));
}

static const struct gate_type semaphore_gate = {.cell_offset = offsetof(tram_semaphore, permits),
                                                .is_open = semaphore_has_permit,
                                                .opens = semaphore_is_positive};

int semaphore_acquire(tram_tx *tx, void *semaphore) {
  size_t mark = tx_read_mark(tx);
  uint64_t permits;
  if (!tx_read(tx, semaphore_permits(semaphore), &permits)) return TRAM_EUNWIND;
  if (permits > 0)
    return tx_write(tx, semaphore_permits(semaphore), permits - 1) ? 0 : TRAM_EUNWIND;
  /* If the attempt took the last ones itself, its first read of the count will wake it. */
  if (tx_has_written(tx, semaphore_permits(semaphore))) return NOT_READY;
  return gate_not_ready(tx, mark, &semaphore_gate, semaphore);
}

int semaphore_release(tram_tx *tx, void *semaphore) {
  uint64_t permits;
  if (!tx_read(tx, semaphore_permits(semaphore), &permits)) return TRAM_EUNWIND;
  if (permits == UINT64_MAX) return TRAM_EOVERFLOW;
  return tx_write(tx, semaphore_permits(semaphore), permits + 1) ? 0 : TRAM_EUNWIND;
}
