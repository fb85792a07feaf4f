/* The compressor's synchronization with fine-grained locks, in place of transactions.h. Each worker
 * waits for its turn on a condition variable of its own, so only the next one is woken. */
#include <pthread.h>
#include <stdint.h>

enum { TURN_CONDS = 64 }; /* more workers than this would share them */

typedef pthread_mutex_t guard;

typedef struct {
  pthread_mutex_t mutex;
  uint64_t turn;
  pthread_cond_t has_turn[TURN_CONDS];
} turnstile;

#include "../../../examples/dedup/compress.h"

static void init_guards(struct pipeline *pipeline) {
  turnstile *output = &pipeline->output.turnstile;
  pthread_mutex_init(&pipeline->input.guard, NULL);
  pthread_mutex_init(&output->mutex, NULL);
  for (size_t i = 0; i < TURN_CONDS; i++) pthread_cond_init(&output->has_turn[i], NULL);
  for (size_t i = 0; i < BUCKETS; i++) pthread_mutex_init(&pipeline->index[i].guard, NULL);
}

static void cut_exclusively(struct worker *worker) {
  pthread_mutex_lock(&worker->pipeline->input.guard);
  cut_chunk(worker);
  pthread_mutex_unlock(&worker->pipeline->input.guard);
}

static const struct entry *newest_entry(struct bucket *bucket) {
  pthread_mutex_lock(&bucket->guard);
  const struct entry *newest = bucket->newest;
  pthread_mutex_unlock(&bucket->guard);
  return newest;
}

static void append_in_order(struct worker *worker) {
  turnstile *output = &worker->pipeline->output.turnstile;
  pthread_mutex_lock(&output->mutex);
  while (output->turn != worker->serial)
    pthread_cond_wait(&output->has_turn[worker->serial % TURN_CONDS], &output->mutex);
  pthread_mutex_lock(&worker->bucket->guard);
  append_record(worker);
  pthread_mutex_unlock(&worker->bucket->guard);
  output->turn++;
  pthread_mutex_unlock(&output->mutex);
  pthread_cond_broadcast(&output->has_turn[(worker->serial + 1) % TURN_CONDS]);
}
