/* Searches in a fixed tree of `size` nodes, some of which change a value. */
#include "workload.h"

enum { UPDATE_PERCENT = 20 };

struct node {
  tm_word key, value;
  tm_word left, right; /* addresses of nodes, or 0 */
};

static size_t size;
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

static struct tally make_searches(size_t thread) {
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
  return tally;
}

/* A balanced tree of the keys from `first` up to, but not including, `end`. */
static tm_word build_tree(size_t first, size_t end) {
  if (first == end) return 0;
  size_t middle = first + (end - first) / 2;
  nodes[middle] = (struct node){
      .key = middle, .left = build_tree(first, middle), .right = build_tree(middle + 1, end)};
  return (tm_word)&nodes[middle];
}

uint64_t measure_tree(void) {
  size = bench_size("size", 4096);
  nodes = bench_alloc(size * sizeof *nodes);
  root = build_tree(0, size);
  struct tally total = workload_run(make_searches);

  tm_word weighted_sum = 0;
  for (size_t i = 0; i < size; i++) weighted_sum += (i + 1) * nodes[i].value;
  bench_check(weighted_sum == total.checksum, "the values are wrong");
  return total.ops;
}
