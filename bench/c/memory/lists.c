/* A set as sorted linked lists: a single one, or the buckets of a hash table. */
#include "set.h"

struct node {
  tm_word key, next;
};

static tm_word *buckets;
static size_t bucket_mask;

/* Where the key is or would be: `link` holds `node`, the first that is not below it. */
struct place {
  tm_word *link;
  struct node *node;
  bool is_found;
};

TM_PART struct place find(tm_tx *tx, tm_word key) {
  tm_word *link = &buckets[key & bucket_mask];
  for (struct node *node; (node = (struct node *)tm_load(tx, link)); link = &node->next) {
    tm_word found = tm_load(tx, &node->key);
    if (found >= key) return (struct place){link, node, found == key};
  }
  return (struct place){link, NULL, false};
}

TM_BODY set_contains(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  request->succeeded = find(tx, request->key).is_found;
  return 0;
}

TM_BODY set_add(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  struct place place = find(tx, request->key);
  request->succeeded = !place.is_found;
  if (place.is_found) return 0;
  struct node *node = tm_alloc(tx, sizeof *node);
  tm_store(tx, &node->key, request->key);
  tm_store(tx, &node->next, (tm_word)place.node);
  tm_store(tx, place.link, (tm_word)node);
  return 0;
}

TM_BODY set_remove(tm_tx *tx, void *arg) {
  struct set_request *request = arg;
  struct place place = find(tx, request->key);
  request->succeeded = place.is_found;
  if (!place.is_found) return 0;
  tm_store(tx, place.link, tm_load(tx, &place.node->next));
  tm_free(tx, place.node, sizeof *place.node);
  return 0;
}

static size_t set_count(void) {
  size_t count = 0;
  for (size_t i = 0; i <= bucket_mask; i++)
    for (const struct node *node = (void *)buckets[i]; node; node = (void *)node->next, count++)
      bench_check(!node->next || ((struct node *)node->next)->key > node->key, "out of order");
  return count;
}

uint64_t measure_lists(bool hashed) {
  bucket_mask = hashed ? 8191 : 0;
  buckets = bench_alloc((bucket_mask + 1) * sizeof *buckets);
  return set_measure(hashed ? 16384 : 512);
}
