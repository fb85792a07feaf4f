/* Tram's condition variables, waited on and notified from transactions. Another thread may get in
 * between a notification and its waiter, so each operation is its own continuation. */
#include "buffer.h"
#include "tx_ring.h"

static tram_cond *not_full, *not_empty;

static int put_or_wait(tram_tx *tx, int notified, void *item) {
  (void)notified;
  if (!ring_try_put(tx, item)) tram_cond_wait(tx, not_full, put_or_wait, item, TRAM_FOREVER, 0);
  return tram_cond_notify_one(not_empty);
}

static int take_or_wait(tram_tx *tx, int notified, void *item) {
  (void)notified;
  if (!ring_try_take(tx, item)) tram_cond_wait(tx, not_empty, take_or_wait, item, TRAM_FOREVER, 0);
  return tram_cond_notify_one(not_full);
}

static int put(tram_tx *tx, void *item) { return put_or_wait(tx, false, item); }
static int take(tram_tx *tx, void *item) { return take_or_wait(tx, false, item); }

void buffer_create(size_t capacity) {
  ring_create(capacity);
  not_full = tram_cond_new(TRAM_FIFO);
  not_empty = tram_cond_new(TRAM_FIFO);
  bench_check(not_full && not_empty, "out of memory");
}

void buffer_put(uintptr_t item) { bench_check(tram_atomic(put, &item) == 0, "a put failed"); }

uintptr_t buffer_take(void) {
  tram_word item;
  bench_check(tram_atomic(take, &item) == 0, "a take failed");
  return item;
}
