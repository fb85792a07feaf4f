/* Short transactions on plain memory: `transfer`, `disjoint` and `tree`.
 * Arguments: threads, size (words, words for each thread, or nodes), seconds, and bystanders. */
#include <pthread.h>
#include <string.h>

#include "../harness.h"
#include "tm.h"

/* What a thread did. Its `checksum` predicts what it changed, so that a lost update shows. */
struct tally {
  uint64_t ops;
  tm_word checksum;
};

static size_t threads, size;
static struct tally *tallies;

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

static struct tally run(void (*work)(size_t thread)) {
  tallies = bench_alloc(threads * sizeof *tallies);
  tm_setup();
  add_bystanders(bench_size("bystanders", 0));
  bench_run(threads, work);
  struct tally total = {0};
  for (size_t i = 0; i < threads; i++) {
    total.ops += tallies[i].ops;
    total.checksum += tallies[i].checksum;
  }
  return total;
}

/* ---- Transfers ---- */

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

static void make_transfers(size_t thread) {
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
  tallies[thread] = tally;
}

static uint64_t measure_transfers(bool disjoint) {
  size = bench_size("size", disjoint ? 4096 : 65536);
  stride = disjoint ? size : 0;
  size_t count = disjoint ? threads * size : size;
  accounts = bench_alloc(count * sizeof *accounts);
  struct tally total = run(make_transfers);

  tm_word sum = 0, weighted_sum = 0;
  for (size_t i = 0; i < count; i++) {
    sum += accounts[i];
    weighted_sum += i * accounts[i];
  }
  bench_check(sum == 0 && weighted_sum == total.checksum, "the balances are wrong");
  return total.ops;
}

/* ---- Search in a tree ---- */

enum { UPDATE_PERCENT = 20 };

struct node {
  tm_word key, value;
  tm_word left, right; /* addresses of nodes, or 0 */
};

static struct node *nodes;
static tm_word root;

struct search {
  tm_word root, key;
  struct node *found;
  tm_word value;
};

TM_BODY lookup_body(tm_tx *tx, void *arg) {
  struct search *request = arg;
  tm_word wanted = request->key;
  struct node *node = (struct node *)request->root;
  for (tm_word key; (key = tm_load(tx, &node->key)) != wanted;)
    node = (struct node *)tm_load(tx, wanted < key ? &node->left : &node->right);
  request->found = node;
  request->value = tm_load(tx, &node->value);
  return 0;
}

TM_BODY update_body(tm_tx *tx, void *arg) {
  struct search *request = arg;
  lookup_body(tx, request);
  tm_store(tx, &request->found->value, request->value + 1);
  return 0;
}

TM_CALLER lookup(struct search *request) { TM_RUN(lookup_body, request, true); }
TM_CALLER update(struct search *request) { TM_RUN(update_body, request, false); }

static void make_searches(size_t thread) {
  struct tally tally = {0};
  uint64_t random = bench_seed(thread);
  tm_enter();
  for (; bench_running(); tally.ops++) {
    struct search request = {.root = root, .key = bench_random_below(&random, size)};
    if (bench_random_below(&random, 100) < UPDATE_PERCENT) {
      update(&request);
      tally.checksum += request.key + 1;
    } else {
      lookup(&request);
    }
    bench_check(request.found == &nodes[request.key], "a search found the wrong node");
  }
  tm_leave();
  tallies[thread] = tally;
}

/* A balanced tree of the keys from `first` up to, but not including, `end`. */
static tm_word build_tree(size_t first, size_t end) {
  if (first == end) return 0;
  size_t middle = first + (end - first) / 2;
  nodes[middle] = (struct node){
      .key = middle, .left = build_tree(first, middle), .right = build_tree(middle + 1, end)};
  return (tm_word)&nodes[middle];
}

static uint64_t measure_tree(void) {
  size = bench_size("size", 4096);
  nodes = bench_alloc(size * sizeof *nodes);
  root = build_tree(0, size);
  struct tally total = run(make_searches);

  tm_word weighted_sum = 0;
  for (size_t i = 0; i < size; i++) weighted_sum += (i + 1) * nodes[i].value;
  bench_check(weighted_sum == total.checksum, "the values are wrong");
  return total.ops;
}

static uint64_t measure(const char *workload) {
  if (strcmp(workload, "transfer") == 0) return measure_transfers(false);
  if (strcmp(workload, "disjoint") == 0) return measure_transfers(true);
  if (strcmp(workload, "tree") == 0) return measure_tree();
  bench_fail("the workloads are transfer, disjoint and tree");
}

int main(int argc, char **argv) {
  const char *workload = bench_init(argc, argv);
  threads = bench_size("threads", 1);
  bench_report(measure(workload));
  return 0;
}
