/* The C calls on queues. An item is a word in C, and an integer in Lua. */
#include "../data/queue.h"
#include "landing.h"

struct queue_call {
  tram_queue *queue;
  uint64_t word;
  bool remove;
};

tram_queue *tram_queue_new(size_t capacity) { return queue_new(capacity); }

void tram_queue_free(tram_queue *queue) {
  if (queue) reclaim_shared(&queue->shared);
}

static int queue_call_put(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  value_t item = value_of_integer((intptr_t)call->word);
  return tx_adopt_value(tx, item) ? queue_put(tx, call->queue, item) : TRAM_EUNWIND;
}

int tram_queue_put(tram_queue *queue, tram_word item, double timeout) {
  if (!queue) return TRAM_EINVAL;
  struct queue_call call = {.queue = queue, .word = item};
  return landing_run_step(queue_call_put, &call, SCOPE_OBJECTS_ONLY, timeout, CALL_SITE);
}

static int queue_call_get(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  value_t item;
  int result = queue_get(tx, call->queue, &item, call->remove);
  if (result == 0) call->word = (uint64_t)value_integer(item);
  return result;
}

/* The item may point to memory that its sender just unlinked, so this counts as privatizing. */
static int queue_call_receive(tram_queue *queue, tram_word *item, bool remove, double timeout,
                              uintptr_t site) {
  if (!queue || !item) return TRAM_EINVAL;
  struct queue_call call = {.queue = queue, .remove = remove};
  int result = landing_run_step(queue_call_get, &call, 0, timeout, site);
  if (result == 0) *item = (tram_word)call.word;
  return result;
}

int tram_queue_take(tram_queue *queue, tram_word *item, double timeout) {
  return queue_call_receive(queue, item, true, timeout, CALL_SITE);
}

int tram_queue_peek(tram_queue *queue, tram_word *item, double timeout) {
  return queue_call_receive(queue, item, false, timeout, CALL_SITE);
}

static int queue_call_close(tram_tx *tx, void *queue) { return queue_close(tx, queue); }

int tram_queue_close(tram_queue *queue) {
  return queue ? landing_run_untimed(queue_call_close, queue) : TRAM_EINVAL;
}

static int queue_call_length(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  return queue_length(tx, call->queue, &call->word);
}

int tram_queue_length(tram_queue *queue, size_t *length) {
  if (!queue || !length) return TRAM_EINVAL;
  struct queue_call call = {.queue = queue};
  int result = landing_run_untimed(queue_call_length, &call);
  if (result == 0) *length = (size_t)call.word;
  return result;
}
