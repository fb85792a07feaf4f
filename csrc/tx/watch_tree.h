/* The watchers at a sorted gate: a treap, after Seidel and Aragon, "Randomized Search Trees".
 * Addresses break ties, and their hashes are the priorities, unless the gate has its own. */
#ifndef TRAM_TX_WATCH_TREE_H
#define TRAM_TX_WATCH_TREE_H

#include "../os/hash.h"
#include "watch.h"

INLINE uint64_t watch_tree_priority(const struct watcher *node) {
  return node->gate->priority ? node->gate->priority(node->object) : hash_word(0, (uintptr_t)node);
}

/* The child of `node` under which `watcher` belongs. */
INLINE bool watch_tree_side(const struct watcher *node, const struct watcher *watcher) {
  int order = node->gate->compare(watcher->object, node->object);
  return order ? order > 0 : (uintptr_t)watcher > (uintptr_t)node;
}

INLINE void watch_tree_add(struct watcher **place, struct watcher *watcher) {
  while (*place && watch_tree_priority(*place) > watch_tree_priority(watcher))
    place = &(*place)->children[watch_tree_side(*place, watcher)];
  struct watcher **ends[2] = {&watcher->children[0], &watcher->children[1]};
  for (struct watcher *node = *place; node;) {
    bool side = watch_tree_side(node, watcher);
    *ends[!side] = node;
    ends[!side] = &node->children[side];
    node = node->children[side];
  }
  *ends[0] = *ends[1] = NULL;
  *place = watcher;
}

INLINE void watch_tree_remove(struct watcher **place, struct watcher *watcher) {
  while (*place != watcher) place = &(*place)->children[watch_tree_side(*place, watcher)];
  struct watcher *halves[2] = {watcher->children[0], watcher->children[1]};
  while (halves[0] && halves[1]) {
    bool side = watch_tree_priority(halves[1]) > watch_tree_priority(halves[0]);
    *place = halves[side];
    place = &halves[side]->children[!side];
    halves[side] = *place;
  }
  *place = halves[0] ? halves[0] : halves[1];
}

/* Some watcher whose gate the value opens, or NULL. */
INLINE struct watcher *watch_tree_find(struct watcher *node, uint64_t value) {
  for (int side; node && (side = node->gate->locate(node->object, value));)
    node = node->children[side > 0];
  return node;
}

#endif
