#include "promise.h"

void promise_clear(tram_promise *promise) {
  cycles_forget(&promise->object);
  value_release(cell_private(&promise->value));
  if (promise->note) shared_release(promise->note);
}

static void promise_destroy(struct shared *shared) {
  promise_clear((tram_promise *)object_of(shared));
  free(shared);
}

bool promise_observe(tram_tx *tx, struct shared *shared) {
  return tx_observe(tx, &((tram_promise *)object_of(shared))->status);
}

void promise_traverse(struct shared *shared, struct visitor *visitor) {
  visit_cell(visitor, &((tram_promise *)object_of(shared))->value);
}

INTERNAL_DEFINE const struct shared_type promise_type = {"promise", promise_destroy,
                                                         promise_observe, promise_traverse};

int promise_settle(tram_tx *tx, tram_promise *promise, uint64_t status, value_t value) {
  uint64_t before;
  if (!tx_read(tx, &promise->status, &before)) return TRAM_EUNWIND;
  if (before != PROMISE_PENDING) return TRAM_ESETTLED;
  cycles_note(tx, &promise->object, value);
  return tx_write(tx, &promise->status, status) && tx_write(tx, &promise->value, value)
             ? 0
             : TRAM_EUNWIND;
}

int promise_get(tram_tx *tx, tram_promise *promise, uint64_t *status, value_t *value) {
  if (!tx_read(tx, &promise->status, status)) return TRAM_EUNWIND;
  if (*status == PROMISE_PENDING) return NOT_READY;
  return tx_read(tx, &promise->value, value) ? 0 : TRAM_EUNWIND;
}

int promise_note_seen(tram_tx *tx, tram_promise *promise, uint64_t status) {
  if ((status & PROMISE_STATUS_MASK) != PROMISE_REJECTED || tx->read_only) return 0;
  struct failure_note *note = atomic_load(&promise->note);
  return !note || tx_write(tx, &note->is_seen, true) ? 0 : TRAM_EUNWIND;
}
