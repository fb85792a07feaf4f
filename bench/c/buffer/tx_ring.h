/* The same ring as in locked_ring.h, in plain memory, for default transactions. */
#include <tram.h>

#include "../harness.h"

static struct {
  _Alignas(BENCH_APART) tram_word count;
  tram_word head, tail;
  _Alignas(BENCH_APART) size_t capacity; /* this and `slots` never change */
  tram_word *slots;
} ring;

static void ring_create(size_t capacity) {
  ring.capacity = capacity;
  ring.slots = bench_alloc(capacity * sizeof *ring.slots);
}

/* Moves one end of the ring on, and returns the slot that it was at. */
static tram_word *ring_advance(tram_tx *tx, tram_word *end) {
  tram_word index = tram_load(tx, end);
  tram_store(tx, end, index + 1 == ring.capacity ? 0 : index + 1);
  return &ring.slots[index];
}

static bool ring_try_put(tram_tx *tx, const tram_word *item) {
  tram_word count = tram_load(tx, &ring.count);
  if (count == ring.capacity) return false;
  tram_store(tx, &ring.count, count + 1);
  tram_store(tx, ring_advance(tx, &ring.tail), *item);
  return true;
}

static bool ring_try_take(tram_tx *tx, tram_word *item) {
  tram_word count = tram_load(tx, &ring.count);
  if (count == 0) return false;
  tram_store(tx, &ring.count, count - 1);
  *item = tram_load(tx, ring_advance(tx, &ring.head));
  return true;
}
