/* A set as a balanced tree, and bookings in it: each compares the demand for several keys, and adds
 * to the least. */
#include "set.h"

struct node {
  tm_word key, priority, demand;
  tm_word children[2];
};

static tm_word root;

/* The link that holds the key, or else none. */
TM_PART tm_word *find(tm_tx *tx, tm_word key, struct node **found) {
  tm_word *link = &root, other;
  struct node *node;
  while ((node = (struct node *)tm_load(tx, link)) && (other = tm_load(tx, &node->key)) != key)
    link = &node->children[key > other];
  *found = node;
  return link;
}

TM_BODY set_contains(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  struct node *node;
  find(tx, request->key, &node);
  request->succeeded = node;
  return 0;
}

/* The new node goes where its priority puts it, and what was there is split between its sides. */
TM_BODY set_add(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  tm_word key = request->key, *link = &root;
  struct node *node;
  find(tx, key, &node);
  request->succeeded = !node;
  if (node) return 0;
  while ((node = (struct node *)tm_load(tx, link)) &&
         tm_load(tx, &node->priority) > request->random)
    link = &node->children[key > tm_load(tx, &node->key)];
  struct node *added = tm_alloc(tx, sizeof *added);
  tm_store(tx, &added->key, key);
  tm_store(tx, &added->priority, request->random);
  tm_store(tx, &added->demand, 0);
  tm_store(tx, link, (tm_word)added);
  tm_word *below = &added->children[0], *above = &added->children[1];
  for (; node; node = (struct node *)tm_load(tx, link)) {
    if (tm_load(tx, &node->key) < key) {
      tm_store(tx, below, (tm_word)node);
      link = below = &node->children[1];
    } else {
      tm_store(tx, above, (tm_word)node);
      link = above = &node->children[0];
    }
  }
  tm_store(tx, below, 0);
  tm_store(tx, above, 0);
  return 0;
}

/* Its two sides are merged in its place. */
TM_BODY set_remove(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  struct node *node;
  tm_word *link = find(tx, request->key, &node);
  request->succeeded = node;
  if (!node) return 0;
  struct node *below = (struct node *)tm_load(tx, &node->children[0]);
  struct node *above = (struct node *)tm_load(tx, &node->children[1]);
  while (below && above) {
    if (tm_load(tx, &below->priority) > tm_load(tx, &above->priority)) {
      tm_store(tx, link, (tm_word)below);
      below = (struct node *)tm_load(tx, link = &below->children[1]);
    } else {
      tm_store(tx, link, (tm_word)above);
      above = (struct node *)tm_load(tx, link = &above->children[0]);
    }
  }
  tm_store(tx, link, (tm_word)(below ? below : above));
  tm_free(tx, node, sizeof *node);
  return 0;
}

/* Adds the nodes to `ops`, and their demand, by key, to `checksum`. */
static void add_up(const struct node *node, struct tally *total) {
  if (!node) return;
  add_up((void *)node->children[0], total);
  bench_check(node->key == total->ops++, "out of order");
  total->checksum += (node->key + 1) * node->demand;
  add_up((void *)node->children[1], total);
}

static size_t set_count(void) {
  struct tally total = {0};
  add_up((void *)root, &total);
  return total.ops;
}

uint64_t measure_treap(void) { return set_measure(32768); }

/* ---- Bookings ---- */

enum { OFFERS = 8, BOOKED = 3 };

struct booking {
  tm_word first, step, checksum;
};

TM_BODY book_body(tm_tx *tx, void *arg) {
  struct booking *request = arg;
  request->checksum = 0;
  for (int i = 0; i < BOOKED; i++) {
    struct node *best = NULL, *node;
    for (int j = 0; j < OFFERS; j++) {
      find(tx, (request->first + (tm_word)(i * OFFERS + j) * request->step) % set_size, &node);
      if (!best || tm_load(tx, &node->demand) < tm_load(tx, &best->demand)) best = node;
    }
    tm_store(tx, &best->demand, tm_load(tx, &best->demand) + 1);
    request->checksum += tm_load(tx, &best->key) + 1;
  }
  return 0;
}

TM_CALLER book(struct booking *request) { TM_RUN(book_body, request, false); }

static struct tally make_bookings(size_t thread) {
  struct tally tally = {0};
  uint64_t random = bench_seed(thread);
  tm_enter();
  for (; bench_running(); tally.ops++) {
    struct booking request = {.first = bench_random_below(&random, set_size)};
    request.step = bench_random_below(&random, set_size);
    book(&request);
    tally.checksum += request.checksum;
  }
  tm_leave();
  return tally;
}

uint64_t measure_bookings(void) {
  set_fill(32768);
  struct tally done = workload_run(make_bookings), found = {0};
  add_up((void *)root, &found);
  bench_check(found.checksum == done.checksum, "the bookings are wrong");
  return done.ops;
}
