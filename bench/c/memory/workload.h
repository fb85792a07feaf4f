/* What the workloads on plain memory share. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "../harness.h"
#include "tm.h"

/* What a thread did. Its `checksum` predicts what it changed, so that a lost update shows. */
struct tally {
  uint64_t ops;
  tm_word checksum;
};

/* Runs `work` on each of the threads, and returns the sum. It must call tm_enter and tm_leave. */
struct tally workload_run(struct tally (*work)(size_t thread));

/* Each measures one, checks its answer, and returns how many operations it made. */
uint64_t measure_transfers(bool disjoint);
uint64_t measure_tree(void);
uint64_t measure_lists(bool hashed);
uint64_t measure_skip_list(void);
uint64_t measure_treap(void);
uint64_t measure_bookings(void);
uint64_t measure_clusters(void);

#endif
