/* Producers and consumers on a bounded buffer that is half full at the start: `buffer`.
 * Arguments: producers, consumers, capacity and seconds. */
#include "../harness.h"
#include "buffer.h"

/* An item is its source plus SOURCES times a serial number that starts at 1. The sources are the
 * producers and, after them, the initial filling. */
enum { SOURCES = 64, STOP = 0 };

struct tally {
  uint64_t items, sum;
};

static size_t producers, consumers;
static atomic_size_t producers_left;
static struct tally *tallies; /* the producers', then the consumers' */

static void put_next(size_t source, struct tally *tally) {
  uintptr_t item = source + SOURCES * ++tally->items;
  buffer_put(item);
  tally->sum += item;
}

static struct tally produce(size_t source) {
  struct tally tally = {0};
  while (bench_running()) put_next(source, &tally);
  if (atomic_fetch_sub(&producers_left, 1) == 1)
    for (size_t i = 0; i < consumers; i++) buffer_put(STOP);
  return tally;
}

static struct tally consume(void) {
  struct tally tally = {0};
  uintptr_t latest[SOURCES] = {0};
  for (uintptr_t item; (item = buffer_take()) != STOP; tally.items++) {
    bench_check(item > latest[item % SOURCES], "a producer's items came out of order");
    latest[item % SOURCES] = item;
    tally.sum += item;
  }
  return tally;
}

static void work(size_t thread) {
  tallies[thread] = thread < producers ? produce(thread) : consume();
}

void measure_flow(void) {
  producers = bench_size("producers", 1);
  consumers = bench_size("consumers", 1);
  size_t capacity = bench_size("capacity", 16);
  bench_check(producers < SOURCES, "too many producers");
  atomic_store(&producers_left, producers);
  tallies = bench_alloc((producers + consumers) * sizeof *tallies);

  struct tally put = {0}, taken = {0};
  buffer_create(capacity);
  while (put.items < capacity / 2) put_next(producers, &put);
  bench_run(producers + consumers, work);

  for (size_t i = 0; i < producers + consumers; i++) {
    struct tally *total = i < producers ? &put : &taken;
    total->items += tallies[i].items;
    total->sum += tallies[i].sum;
  }
  bench_check(put.items == taken.items && put.sum == taken.sum, "items were lost or repeated");
  bench_report(taken.items);
}
