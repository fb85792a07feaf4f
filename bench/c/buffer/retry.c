/* The same ring as in pthreads.c, in plain memory under default transactions that block by
 * tram_retry. */
#include <tram.h>

#include "../harness.h"
#include "buffer.h"

static struct {
  _Alignas(BENCH_APART) tram_word count;
  tram_word head, tail;
  _Alignas(BENCH_APART) size_t capacity; /* this and `slots` never change */
  tram_word *slots;
} ring;

/* The number of items. Blocks the transaction while that is `unusable`. */
static tram_word count_other_than(tram_tx *tx, tram_word unusable) {
  tram_word count = tram_load(tx, &ring.count);
  if (count == unusable) tram_retry(tx);
  return count;
}

/* Moves one end of the ring on, and returns the slot that it was at. */
static tram_word *advance(tram_tx *tx, tram_word *end) {
  tram_word index = tram_load(tx, end);
  tram_store(tx, end, index + 1 == ring.capacity ? 0 : index + 1);
  return &ring.slots[index];
}

static int put(tram_tx *tx, void *item) {
  tram_store(tx, &ring.count, count_other_than(tx, ring.capacity) + 1);
  tram_store(tx, advance(tx, &ring.tail), *(tram_word *)item);
  return 0;
}

static int take(tram_tx *tx, void *item) {
  tram_store(tx, &ring.count, count_other_than(tx, 0) - 1);
  *(tram_word *)item = tram_load(tx, advance(tx, &ring.head));
  return 0;
}

void buffer_create(size_t capacity) {
  ring.capacity = capacity;
  ring.slots = bench_alloc(capacity * sizeof *ring.slots);
}

void buffer_put(uintptr_t item) { bench_check(tram_atomic(put, &item) == 0, "a put failed"); }

uintptr_t buffer_take(void) {
  tram_word item;
  bench_check(tram_atomic(take, &item) == 0, "a take failed");
  return item;
}
