/* Tram's own queue. */
#include <tram.h>

#include "../harness.h"
#include "buffer.h"

static tram_queue *queue;

void buffer_create(size_t capacity) {
  queue = tram_queue_new(capacity);
  bench_check(queue != NULL, "out of memory");
}

void buffer_put(uintptr_t item) {
  bench_check(tram_queue_put(queue, item, TRAM_FOREVER) == 0, "a put failed");
}

uintptr_t buffer_take(void) {
  tram_word item;
  bench_check(tram_queue_take(queue, &item, TRAM_FOREVER) == 0, "a take failed");
  return item;
}
