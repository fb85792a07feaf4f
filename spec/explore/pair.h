/* Transactions on x and y, for several files of cases. */
#ifndef EXPLORE_PAIR_H
#define EXPLORE_PAIR_H

#include "cases.h"

static inline int need_x(tram_tx *tx, void *arg) {
  (void)arg;
  if (!tram_load(tx, &scene.x)) tram_retry(tx);
  return 0;
}

static inline void sleep_on_x(void) { atomically(need_x, NULL); }

/* ---- They are always equal ---- */

static inline int raise_pair(tram_tx *tx, void *arg) {
  (void)arg;
  increment(tx, &scene.x);
  return increment(tx, &scene.y);
}

static inline int read_pair(tram_tx *tx, void *seen) {
  tram_word x = tram_load(tx, &scene.x), y = tram_load(tx, &scene.y);
  CHECK(x == y);
  *(tram_word *)seen = x;
  return 0;
}

static inline void raise_once(void) {
  atomically(raise_pair, NULL);
  scene.count++;
}

static inline void raise_twice(void) { raise_once(), raise_once(); }

/* It must see every commit that returned before it began. */
static inline void look_with(tram_body *body) {
  tram_word finished = (tram_word)scene.count, *seen = &scene.seen[thread_number()];
  atomically(body, seen);
  CHECK(*seen >= finished);
}

static inline void look(void) { look_with(read_pair); }

static inline void check_pair(void) {
  CHECK(scene.x == (tram_word)scene.count && scene.y == scene.x);
}

static inline int raise_irrevocably(tram_tx *tx, void *arg) {
  tram_load(tx, &scene.x);
  tram_irrevocable(tx);
  CHECK(++scene.runs[thread_number()] == 1);
  return raise_pair(tx, arg);
}

static inline void raise_for_certain(void) {
  atomically(raise_irrevocably, NULL);
  scene.count++;
}

/* ---- Or else one of them is set, by whoever finds both clear ---- */

static inline int claim_if_both_clear(tram_tx *tx, void *own) {
  if (tram_load(tx, &scene.x) + tram_load(tx, &scene.y) == 0) tram_store(tx, own, 1);
  return 0;
}

static inline void claim_x(void) { atomically(claim_if_both_clear, &scene.x); }
static inline void claim_y(void) { atomically(claim_if_both_clear, &scene.y); }
static inline void check_one_claim(void) { CHECK(scene.x + scene.y == 1); }

#endif
