/* Items arrive so seldom that their consumer has gone to sleep: `wake_up`. Reports as `p99` the
 * time from a put to the return of its take that 99 items in 100 beat. */
#include <stdio.h>
#include <stdlib.h>

#include "../harness.h"
#include "buffer.h"

enum { MOST_ITEMS = 1 << 16, STOP = 0 };
static const double GAP_SECONDS = 250e-6;

static double *times; /* when each item was put, and then how long it took to arrive */
static size_t put, taken;

static void work(size_t thread) {
  if (thread == 0) {
    do {
      bench_pause(GAP_SECONDS);
      times[put] = bench_now();
      buffer_put(++put);
    } while (bench_running() && put < MOST_ITEMS);
    buffer_put(STOP);
    return;
  }
  for (uintptr_t item; (item = buffer_take()) != STOP; taken++) {
    bench_check(item == taken + 1, "the items came out of order");
    times[taken] = bench_now() - times[taken];
  }
}

static int ascending(const void *a, const void *b) {
  double x = *(const double *)a, y = *(const double *)b;
  return (x > y) - (x < y);
}

void measure_wake_up(void) {
  times = bench_alloc(MOST_ITEMS * sizeof *times);
  buffer_create(128);
  bench_run(2, work);
  bench_check(put == taken, "items were lost");
  qsort(times, taken, sizeof *times, ascending);
  printf("p99=%.9f ", times[taken * 99 / 100]);
  bench_report(taken);
}
