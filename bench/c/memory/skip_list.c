/* A set as a skip list. */
#include "set.h"

enum { LEVELS = 16 };

struct node {
  tm_word key, height;
  tm_word next[];
};

static tm_word heads[LEVELS];

/* Moves `*links` along a level, up to the first node that is not below the key, and returns that.
 */
TM_PART struct node *advance(tm_tx *tx, tm_word **links, size_t level, tm_word key) {
  struct node *node;
  while ((node = (struct node *)tm_load(tx, &(*links)[level])) && tm_load(tx, &node->key) < key)
    *links = node->next;
  return node;
}

TM_PART struct node *find(tm_tx *tx, tm_word key) {
  tm_word *links = heads;
  struct node *node = NULL;
  for (size_t level = LEVELS; level--;) node = advance(tx, &links, level, key);
  return node && tm_load(tx, &node->key) == key ? node : NULL;
}

TM_BODY set_contains(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  request->succeeded = find(tx, request->key);
  return 0;
}

/* A key that is there already is an error of the workload, so it is not taken back. */
TM_BODY set_add(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  size_t height = 1 + (size_t)__builtin_ctz((unsigned)request->random | 1U << (LEVELS - 1));
  struct node *added = tm_alloc(tx, sizeof *added + height * sizeof *added->next), *node = NULL;
  tm_store(tx, &added->key, request->key);
  tm_store(tx, &added->height, height);
  tm_word *links = heads;
  for (size_t level = LEVELS; level--;) {
    node = advance(tx, &links, level, request->key);
    if (level >= height) continue;
    tm_store(tx, &added->next[level], (tm_word)node);
    tm_store(tx, &links[level], (tm_word)added);
  }
  request->succeeded = !node || tm_load(tx, &node->key) != request->key;
  return 0;
}

TM_BODY set_remove(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  struct node *found = NULL;
  tm_word *links = heads;
  for (size_t level = LEVELS; level--;) {
    struct node *node = advance(tx, &links, level, request->key);
    if (!node || tm_load(tx, &node->key) != request->key) continue;
    tm_store(tx, &links[level], tm_load(tx, &node->next[level]));
    found = node;
  }
  request->succeeded = found;
  if (found) tm_free(tx, found, sizeof *found + tm_load(tx, &found->height) * sizeof *found->next);
  return 0;
}

static size_t set_count(void) {
  size_t count = 0;
  for (const struct node *node = (void *)heads[0]; node; node = (void *)node->next[0])
    bench_check(node->key == count++, "out of order");
  return count;
}

uint64_t measure_skip_list(void) { return set_measure(16384); }
