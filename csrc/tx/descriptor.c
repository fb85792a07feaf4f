/* Makes and frees descriptors, and sums their counters. */
#include "lifecycle.h"

#include <pthread.h>
#include <string.h>

INTERNAL_DEFINE THREAD_LOCAL tram_tx *tx_of_thread;

static struct {
  pthread_mutex_t mutex;
  struct link live;
  uint64_t counters_of_dead[COUNTERS];
  pthread_key_t key; /* only for its destructor */
  bool has_key;
} descriptors = {.mutex = PTHREAD_MUTEX_INITIALIZER, .live = LIST_EMPTY_AT(descriptors.live)};

static void tx_free(tram_tx *tx) {
  /* A thread may end inside a body. Its attempt is dropped, so that nobody waits for it. */
  tx_end(tx, false);
  contention_reset(&tx->contention, &tx->attempt);
  wakers_pass_turn(&tx->wakers);
  for (int kind = 0; kind < ROSTER_KINDS; kind++) presence_quit(&tx->presence[kind], kind);
  limbo_flush(&tx->limbo);

  pthread_mutex_lock(&descriptors.mutex);
  list_remove(&tx->link);
  for (int i = 0; i < COUNTERS; i++) descriptors.counters_of_dead[i] += tx->counters[i];
  pthread_mutex_unlock(&descriptors.mutex);

  ARRAY_FREE(tx->attempt.reads);
  write_log_destroy(&tx->attempt.writes);
  ARRAY_FREE(tx->disposals);
  ARRAY_FREE(tx->limbo.items);
  ARRAY_FREE(tx->wakers.gates);
  ARRAY_FREE(tx->wakers.visits);
  ARRAY_FREE(tx->wakers.timers);
  free(tx);
}

tram_tx *tx_create(void) {
  tram_tx *tx = aligned_alloc(CACHE_LINE, sizeof *tx);
  if (!tx) return NULL;
  memset(tx, 0, sizeof *tx);
  if (!write_log_init(&tx->attempt.writes)) {
    free(tx);
    return NULL;
  }
  tx->attempt.horizon = atomic_load(&version_clock.now);
  tx->attempt.saw_recent = true;
  tx->home = tx;
  pthread_mutex_lock(&descriptors.mutex);
  list_append(&descriptors.live, &tx->link);
  pthread_mutex_unlock(&descriptors.mutex);
  return tx;
}

void tx_destroy(tram_tx *tx) {
  if (tx_of_thread && tx_of_thread->home == tx) tx_of_thread = NULL;
  for (tram_tx *aside; tx; tx = aside) {
    aside = tx->aside;
    tx_free(tx);
  }
}

static void tx_end_of_thread(void *tx) { tx_destroy(tx); }

tram_tx *tx_create_for_new_thread(void) {
  tram_tx *tx = tx_create();
  if (!tx || presence_join(&tx->presence[ROSTER_OBJECTS], ROSTER_OBJECTS)) return tx;
  tx_free(tx);
  return NULL;
}

COLD tram_tx *tx_create_for_thread(void) {
  tram_tx *tx = tx_create();
  if (!tx) return NULL;
  pthread_mutex_lock(&descriptors.mutex);
  if (!descriptors.has_key)
    descriptors.has_key = pthread_key_create(&descriptors.key, tx_end_of_thread) == 0;
  bool registered = descriptors.has_key && pthread_setspecific(descriptors.key, tx) == 0;
  pthread_mutex_unlock(&descriptors.mutex);
  if (registered) return tx_of_thread = tx;
  tx_free(tx);
  return NULL;
}

uint64_t tx_total(enum tram_counter counter) {
  pthread_mutex_lock(&descriptors.mutex);
  uint64_t total = descriptors.counters_of_dead[counter];
  for (struct link *link = descriptors.live.next; link != &descriptors.live; link = link->next)
    total += CONTAINER_OF(link, tram_tx, link)->counters[counter];
  pthread_mutex_unlock(&descriptors.mutex);
  return total;
}

void reclaim_shared(struct shared *shared) {
  tram_tx *tx = tx_current();
  if (!tx || !ARRAY_RESERVE(tx->limbo.items, 1)) return;
  limbo_add(&tx->limbo, (struct garbage){shared_release, shared}, shared_weight(shared));
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
}

void reclaim_now(void) {
  struct limbo empty = {0};
  if (!tx_of_thread) limbo_flush(&empty);
  for (tram_tx *tx = tx_of_thread; tx; tx = tx->aside) limbo_flush(&tx->limbo);
}
