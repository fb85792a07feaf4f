/* Transfers between two words. `size` is how many there are, or how many each thread has. */
#include "workload.h"

static size_t size;
static tm_word *accounts;
static size_t stride; /* between the threads' ranges of accounts; 0 if they share one */

struct transfer {
  tm_word *from, *to;
};

TM_BODY transfer_body(tm_tx *tx, void *arg) {
  const struct transfer *request = arg;
  tm_store(tx, request->from, tm_load(tx, request->from) - 1);
  tm_store(tx, request->to, tm_load(tx, request->to) + 1);
  return 0;
}

TM_CALLER transfer(struct transfer *request) { TM_RUN(transfer_body, request, false); }

static struct tally make_transfers(size_t thread) {
  struct tally tally = {0};
  uint64_t random = bench_seed(thread);
  tm_word *range = accounts + thread * stride;
  tm_enter();
  for (; bench_running(); tally.ops++) {
    size_t from = bench_random_below(&random, size), to = bench_random_below(&random, size);
    transfer(&(struct transfer){range + from, range + to});
    tally.checksum += to - from;
  }
  tm_leave();
  return tally;
}

uint64_t measure_transfers(bool disjoint) {
  size = bench_size("size", disjoint ? 4096 : 65536);
  stride = disjoint ? size : 0;
  size_t count = disjoint ? bench_size("threads", 1) * size : size;
  accounts = bench_alloc(count * sizeof *accounts);
  struct tally total = workload_run(make_transfers);

  tm_word sum = 0, weighted_sum = 0;
  for (size_t i = 0; i < count; i++) {
    sum += accounts[i];
    weighted_sum += i * accounts[i];
  }
  bench_check(sum == 0 && weighted_sum == total.checksum, "the balances are wrong");
  return total.ops;
}
