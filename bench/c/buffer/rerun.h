/* A buffer whose transactions are undone and run again when the ring is full or empty. The file
 * that includes this one says how they wait meanwhile. */
#include "buffer.h"
#include "tx_ring.h"

/* Called when the ring's count is `unusable`. If it returns, the transaction restarts at once. */
static void block(tram_tx *tx, tram_word unusable);

enum { RESTART = 1 };

static int put(tram_tx *tx, void *item) {
  if (ring_try_put(tx, item)) return 0;
  block(tx, ring.capacity);
  return RESTART;
}

static int take(tram_tx *tx, void *item) {
  if (ring_try_take(tx, item)) return 0;
  block(tx, 0);
  return RESTART;
}

static void run(tram_body *body, tram_word *item) {
  int result;
  do result = tram_atomic(body, item);
  while (result == RESTART);
  if (result) bench_fail(tram_strerror(result));
}

void buffer_create(size_t capacity) { ring_create(capacity); }

void buffer_put(uintptr_t item) { run(put, &item); }

uintptr_t buffer_take(void) {
  tram_word item;
  run(take, &item);
  return item;
}
