/* The workload on a set of `size` keys: `updates` percent of the steps remove a key and add it
 * again, and the others look one up. The file that includes it defines:
 *   set_contains, set_add, set_remove   bodies, whose argument is a struct set_request
 *   set_count()                         how many keys it holds, having checked their order */
#ifndef BENCH_SET_H
#define BENCH_SET_H

#include "workload.h"

struct set_request {
  tm_word key, random;
  bool succeeded;
};

TM_BODY set_contains(tm_tx *tx, void *arg);
TM_BODY set_add(tm_tx *tx, void *arg);
TM_BODY set_remove(tm_tx *tx, void *arg);
static size_t set_count(void);

TM_CALLER look_up(struct set_request *request) { TM_RUN(set_contains, request, true); }
TM_CALLER add(struct set_request *request) { TM_RUN(set_add, request, false); }
TM_CALLER take_out(struct set_request *request) { TM_RUN(set_remove, request, false); }

static size_t set_size;

static inline void set_put(tm_word key, uint64_t *random) {
  struct set_request request = {key, bench_random_below(random, UINT32_MAX), false};
  add(&request);
  bench_check(request.succeeded, "a key was there twice");
}

static struct tally set_work(size_t thread) {
  struct tally tally = {0};
  uint64_t random = bench_seed(thread);
  size_t updates = bench_size("updates", 10);
  tm_enter();
  for (; bench_running(); tally.ops++) {
    struct set_request request = {.key = bench_random_below(&random, set_size)};
    if (bench_random_below(&random, 100) >= updates) {
      look_up(&request);
      continue;
    }
    take_out(&request);
    if (request.succeeded) set_put(request.key, &random);
  }
  tm_leave();
  return tally;
}

/* The keys go in out of order, by a step that is a larger prime than any size. */
static inline void set_fill(size_t usual_size) {
  uint64_t random = bench_seed(SIZE_MAX / 2);
  set_size = bench_size("size", usual_size);
  tm_enter();
  for (uint64_t i = 0; i < set_size; i++) set_put((tm_word)(i * 2654435761U % set_size), &random);
  tm_leave();
}

static inline uint64_t set_measure(size_t usual_size) {
  set_fill(usual_size);
  uint64_t ops = workload_run(set_work).ops;
  bench_check(set_count() == set_size, "keys are missing");
  return ops;
}

#endif
