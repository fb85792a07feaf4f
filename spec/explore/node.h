/* Transactions on a node that a shared pointer leads to, until one of them unlinks it. */
#ifndef EXPLORE_NODE_H
#define EXPLORE_NODE_H

#include "cases.h"

static inline void make_node(void) { scene.node = calloc(1, sizeof *scene.node); }

static inline int read_node(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (node) tram_load(tx, node);
  return 0;
}

static inline int raise_node(tram_tx *tx, void *raised) {
  tram_word *node = tram_load_ptr(tx, &scene.node);
  *(tram_word *)raised = node != NULL;
  return node ? increment(tx, node) : 0;
}

static inline int unlink_node(tram_tx *tx, void *node) {
  *(tram_word **)node = tram_load_ptr(tx, &scene.node);
  tram_store_ptr(tx, &scene.node, NULL);
  return 0;
}

static inline void visit(void) { atomically(read_node, NULL); }
static inline void update(void) { atomically(raise_node, &scene.seen[0]); }
static inline void update_late(void) { library_start_late(), update(); }

static inline void use_privately(tram_word *node) {
  make_private(node);
  scene.seen[1] = *node;
  free(node);
}

static inline void privatize(void) {
  tram_word *node;
  atomically(unlink_node, &node);
  use_privately(node);
}

static inline void check_update_seen(void) { CHECK(scene.seen[0] == scene.seen[1]); }

static inline int hand_over(tram_tx *tx, void *arg) {
  tram_word *node;
  unlink_node(tx, &node);
  tram_store_ptr(tx, arg, node);
  return 0;
}

static inline int receive(tram_tx *tx, void *node) {
  *(tram_word **)node = tram_load_ptr(tx, &scene.x);
  return 0;
}

static inline void privatize_for_another(void) { atomically(hand_over, &scene.x); }

static inline void use_if_handed_over(void) {
  tram_word *node;
  atomically(receive, &node);
  if (node) use_privately(node);
  scene.count = node != NULL;
}

static inline void free_unless_used(void) {
  if (!scene.count) free((void *)scene.x);
}

static inline int need_node_set_or_gone(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (node && !tram_load(tx, node)) tram_retry(tx);
  return 0;
}

static inline void sleep_on_node(void) { atomically(need_node_set_or_gone, NULL); }

static inline int unlink_and_free(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node;
  unlink_node(tx, &node);
  tram_free(tx, node);
  return 0;
}

static inline void free_node_without_barriers(void) {
  free(scene.node);
  scene.node = NULL;
}

static inline int free_node_deferred(void *arg) {
  (void)arg;
  free_node_without_barriers();
  return 0;
}

static inline int defer_free(tram_tx *tx, void *arg) {
  tram_atomic_defer(tx, free_node_deferred, arg, &(tram_deferrable *){&scene.deferrable}, 1);
  return 0;
}

#endif
