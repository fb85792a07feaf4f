/* One object of each kind, some plain memory, and a way to tell all that they hold. */
#ifndef TRAM_FAULTS_WORLD_H
#define TRAM_FAULTS_WORLD_H

#include "check.h"

#include <string.h>

enum { WORDS = 300 };

struct world {
  tram_word words[WORDS];
  void *block;
  tram_deferrable deferrable;
  tram_queue *items, *empty, *full;
  tram_table *table;
  tram_lock *lock;
  tram_cond *cond;
  tram_semaphore *permit, *barred;
  tram_barrier *pair;
  tram_promise *open;
};

/* False if out of memory. It is to be closed either way. */
static inline bool world_make_objects(struct world *w) {
  *w = (struct world){.items = tram_queue_new(TRAM_UNBOUNDED),
                      .empty = tram_queue_new(TRAM_UNBOUNDED),
                      .full = tram_queue_new(1),
                      .table = tram_table_new(),
                      .lock = tram_lock_new(),
                      .cond = tram_cond_new(TRAM_FIFO),
                      .permit = tram_semaphore_new(1),
                      .barred = tram_semaphore_new(0),
                      .pair = tram_barrier_new(2),
                      .open = tram_promise_new()};
  return w->items && w->empty && w->full && w->table && w->lock && w->cond && w->permit &&
         w->barred && w->pair && w->open;
}

static inline void world_open(struct world *w) {
  CHECK(world_make_objects(w) && (w->block = malloc(1)));
  CHECK(!tram_queue_put(w->items, UINTPTR_MAX / 3, 0) && !tram_queue_put(w->full, 1, 0));
  CHECK(!tram_table_set(w->table, (tram_key){NULL, 0}, 1));
}

static inline void world_close(struct world *w) {
  void *objects[] = {w->items, w->empty,  w->full,   w->table, w->lock,
                     w->cond,  w->permit, w->barred, w->pair,  w->open};
  for (size_t i = 0; i < COUNT(objects); i++) tram_release(objects[i]);
  free(w->block);
}

struct reading {
  struct world *world;
  uint64_t hash;
};

static inline void reading_add(struct reading *reading, int64_t number) {
  reading->hash = reading->hash * 1000003 + (uint64_t)number;
}

static inline int world_read_and_undo(tram_tx *tx, void *arg) {
  struct reading *reading = arg;
  struct world *w = reading->world;
  tram_queue *queues[] = {w->items, w->empty, w->full};
  tram_word word = 0;
  size_t count = 0;
  reading->hash = 0;
  tram_subscribe(tx, &w->deferrable);
  for (int i = 0; i < WORDS; i++) reading_add(reading, (int64_t)tram_load(tx, &w->words[i]));
  for (size_t i = 0; i < COUNT(queues); i++) {
    int result;
    while (!(result = tram_queue_take(queues[i], &word, 0))) reading_add(reading, (int64_t)word);
    reading_add(reading, result);
  }
  reading_add(reading, tram_table_count(w->table, &count));
  reading_add(reading, (int64_t)count);
  reading_add(reading, tram_lock_acquire(w->lock, 0));
  reading_add(reading, tram_semaphore_acquire(w->permit, 0));
  reading_add(reading, tram_semaphore_acquire(w->barred, 0));
  reading_add(reading, tram_promise_join(w->open, NULL, 0));
  return 1;
}

/* Call it from another thread than the one under test, so that a lock or latch left held shows. */
static inline uint64_t world_state(struct world *w) {
  struct reading reading = {w, 0};
  CHECK(tram_within(0, world_read_and_undo, &reading) == 1);
  CHECK(tram_barrier_wait(w->pair, 0) == TRAM_ETIMEOUT);
  return reading.hash;
}

#endif
