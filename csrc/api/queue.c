/* The C calls on queues. An item is a word in C, and an integer in Lua. */
#include "../data/queue.h"
#include "operation.h"

struct queue_call {
  tram_queue *queue;
  tram_word word;
  bool remove;
};

tram_queue *tram_queue_new(size_t capacity) { return queue_new(capacity); }

static int queue_call_put(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  value_t item = value_of_word(call->word);
  return tx_adopt_value(tx, item) ? queue_put(tx, call->queue, item) : TRAM_EUNWIND;
}

int tram_queue_put(tram_queue *queue, tram_word item, double timeout) {
  struct queue_call call = {.queue = queue, .word = item};
  return operation_run_inline(
      (struct operation){queue_call_put, &call, queue, false, timeout, CALL_SITE});
}

static int queue_call_get(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  value_t item;
  int result = queue_get(tx, call->queue, &item, call->remove);
  return result ? result : value_to_word(item, &call->word);
}

/* The item may point to memory that its sender just unlinked, so this counts as privatizing. */
static int queue_call_receive(tram_queue *queue, tram_word *item, bool remove, double timeout,
                              uintptr_t site) {
  if (!item) return TRAM_EINVAL;
  struct queue_call call = {.queue = queue, .remove = remove};
  int result =
      operation_run_inline((struct operation){queue_call_get, &call, queue, true, timeout, site});
  if (result == 0) *item = call.word;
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
  return operation_run_untimed(queue, queue_call_close, queue);
}

static int queue_call_length(tram_tx *tx, void *arg) {
  struct queue_call *call = arg;
  uint64_t length = 0;
  int result = queue_length(tx, call->queue, &length);
  call->word = (tram_word)length;
  return result;
}

int tram_queue_length(tram_queue *queue, size_t *length) {
  if (!length) return TRAM_EINVAL;
  struct queue_call call = {.queue = queue};
  int result = operation_run_untimed(queue, queue_call_length, &call);
  if (result == 0) *length = (size_t)call.word;
  return result;
}
