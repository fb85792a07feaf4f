/* Transactions on plain memory. Arguments: threads, seconds, bystanders, and the workload's own. */
#include <pthread.h>
#include <string.h>

#include "workload.h"

static struct tally *tallies;
static struct tally (*work_of_threads)(size_t thread);

/* Tram and libitm both take short cuts while only one thread uses them. A bystander is a thread
 * that has run one transaction, and stays. */
static atomic_size_t bystanders;

struct visit {
  tm_word *word;
};

TM_BODY visit_body(tm_tx *tx, void *arg) {
  tm_word *word = ((const struct visit *)arg)->word;
  tm_store(tx, word, tm_load(tx, word) + 1);
  return 0;
}

TM_CALLER visit(struct visit *request) { TM_RUN(visit_body, request, false); }

static void *stand_by(void *word) {
  tm_enter();
  visit(&(struct visit){word});
  atomic_fetch_add(&bystanders, 1);
  for (;;) bench_pause(1000);
  return NULL;
}

static void add_bystanders(size_t count) {
  static tm_word visits;
  for (size_t i = 0; i < count; i++) {
    pthread_t thread;
    bench_check(pthread_create(&thread, NULL, stand_by, &visits) == 0, "cannot start a thread");
  }
  while (atomic_load(&bystanders) < count) bench_pause(0.001);
}

static void work_and_tally(size_t thread) { tallies[thread] = work_of_threads(thread); }

struct tally workload_run(struct tally (*work)(size_t thread)) {
  size_t threads = bench_size("threads", 1);
  tallies = bench_alloc(threads * sizeof *tallies);
  work_of_threads = work;
  add_bystanders(bench_size("bystanders", 0));
  bench_run(threads, work_and_tally);
  struct tally total = {0};
  for (size_t i = 0; i < threads; i++) {
    total.ops += tallies[i].ops;
    total.checksum += tallies[i].checksum;
  }
  return total;
}

static uint64_t measure(const char *workload) {
  if (strcmp(workload, "transfer") == 0) return measure_transfers(false);
  if (strcmp(workload, "disjoint") == 0) return measure_transfers(true);
  if (strcmp(workload, "tree") == 0) return measure_tree();
  if (strcmp(workload, "list") == 0) return measure_lists(false);
  if (strcmp(workload, "hash") == 0) return measure_lists(true);
  if (strcmp(workload, "skip-list") == 0) return measure_skip_list();
  if (strcmp(workload, "treap") == 0) return measure_treap();
  if (strcmp(workload, "bookings") == 0) return measure_bookings();
  if (strcmp(workload, "clusters") == 0) return measure_clusters();
  bench_fail("there is no such workload");
}

int main(int argc, char **argv) {
  const char *workload = bench_init(argc, argv);
  tm_setup();
  bench_report(measure(workload));
  return 0;
}
