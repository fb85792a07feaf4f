/* Every way to wait from C, on a new world. Each gives 0 or TRAM_ETIMEOUT. */
#ifndef TRAM_FAULTS_WAITS_H
#define TRAM_FAULTS_WAITS_H

#include "world.h"

static int is_set(tram_tx *tx, const void *word) { return tram_load(tx, word) != 0; }

static int retry_body(tram_tx *tx, void *word) {
  if (!is_set(tx, word)) tram_retry(tx);
  return 0;
}

static int await_body(tram_tx *tx, void *arg) {
  struct world *w = arg;
  tram_span spans[] = {{w->words, sizeof w->words}, {w->table, TRAM_OBJECT}};
  if (!is_set(tx, w->words)) tram_await(tx, spans, COUNT(spans));
  return 0;
}

static int is_set_at(tram_tx *tx, const void *address) {
  return is_set(tx, *(void *const *)address);
}

static int predicate_body(tram_tx *tx, void *word) {
  tram_wait_pred(tx, is_set_at, &word, sizeof word);
  return 0;
}

static int sleep_body(tram_tx *tx, void *seconds) {
  (void)tx;
  int result = tram_sleep(*(double *)seconds);
  return result ? result : TRAM_ETIMEOUT;
}

struct cond_wait {
  tram_cond *cond;
  double seconds;
};

static int cond_body(tram_tx *tx, void *arg) {
  const struct cond_wait *wait = arg;
  tram_cond_wait(tx, wait->cond, NULL, NULL, wait->seconds, 0);
}

static int wait_retry(struct world *w, double t) { return tram_within(t, retry_body, w->words); }
static int wait_await(struct world *w, double t) { return tram_within(t, await_body, w); }
static int wait_pred(struct world *w, double t) { return tram_within(t, predicate_body, w->words); }
static int wait_sleep(struct world *w, double t) {
  return tram_or_else(retry_body, w->words, sleep_body, &t);
}
static int wait_take(struct world *w, double t) {
  return tram_queue_take(w->empty, &(tram_word){0}, t);
}
static int wait_put(struct world *w, double t) {
  return tram_queue_put(w->full, UINTPTR_MAX / 3, t);
}
static int wait_permit(struct world *w, double t) { return tram_semaphore_acquire(w->barred, t); }
static int wait_barrier(struct world *w, double t) { return tram_barrier_wait(w->pair, t); }
static int wait_promise(struct world *w, double t) { return tram_promise_join(w->open, NULL, t); }
static int wait_cond(struct world *w, double t) {
  return tram_atomic(cond_body, &(struct cond_wait){w->cond, t});
}

static int wait_cond_lock(struct world *w, double t) {
  int result = tram_lock_acquire(w->lock, TRAM_FOREVER);
  if (result) return result;
  result = tram_cond_wait_lock(w->cond, w->lock, t, 0);
  CHECK(tram_lock_release(w->lock) == 0);
  return result;
}

static int wait_cond_mutex(struct world *w, double t) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_mutex_lock(&mutex);
  int result = tram_cond_wait_mutex(w->cond, &mutex, t, 0);
  CHECK(pthread_mutex_trylock(&mutex) != 0);
  pthread_mutex_unlock(&mutex);
  return result;
}

static const struct call {
  const char *name;
  int (*make)(struct world *w, double seconds);
} waits[] = {{"retry", wait_retry},
             {"await", wait_await},
             {"wait_pred", wait_pred},
             {"sleep", wait_sleep},
             {"take", wait_take},
             {"put", wait_put},
             {"semaphore", wait_permit},
             {"barrier", wait_barrier},
             {"promise", wait_promise},
             {"cond", wait_cond},
             {"cond under a lock", wait_cond_lock},
             {"cond under a mutex", wait_cond_mutex}};

#endif
