/* The C calls on semaphores, barriers and promises, and on any object. */
#include "../data/barrier.h"
#include "../data/promise.h"
#include "../data/semaphore.h"
#include "operation.h"

void tram_retain(void *object) {
  if (object) shared_retain(object);
}

void tram_release(void *object) {
  tx_thread_requires_software();
  if (object) reclaim_shared(object);
}

tram_semaphore *tram_semaphore_new(size_t permits) { return semaphore_new(permits); }

int tram_semaphore_acquire(tram_semaphore *semaphore, double timeout) {
  return operation_run(
      &(struct operation){semaphore_acquire, semaphore, semaphore, true, timeout, CALL_SITE});
}

int tram_semaphore_release(tram_semaphore *semaphore) {
  return operation_run_untimed(semaphore, semaphore_release, semaphore);
}

tram_barrier *tram_barrier_new(size_t parties) { return parties ? barrier_new(parties) : NULL; }

static int barrier_call_arrive(tram_tx *tx, void *arrival) {
  return tx->depth > 1 ? TRAM_EENCLOSED : barrier_arrive(tx, arrival);
}

int tram_barrier_wait(tram_barrier *barrier, double timeout) {
  tx_thread_requires_software();
  struct arrival arrival = {.barrier = barrier};
  nanos_t start = timeout_is_timed(timeout) ? clock_now() : 0;
  int result = operation_run(
      &(struct operation){barrier_call_arrive, &arrival, barrier, .seconds = timeout});
  if (result) return result;
  if (start) timeout -= clock_seconds(clock_now() - start);
  result =
      operation_run(&(struct operation){barrier_is_passed, &arrival, barrier, true, timeout, 0});
  if (result == 0) return 0;
  tram_tx *tx = tx_for_call();
  if (!barrier_leave(tx, &arrival)) return result;
  activity_quiesce(&tx->activity[MEMORY_PLAIN]);
  return 0;
}

tram_promise *tram_promise_new(void) { return object_new(&promise_type, sizeof(tram_promise)); }

struct promise_call {
  tram_promise *promise;
  uint64_t status;
  tram_word word;
  bool wants_word;
};

static int promise_call_settle(tram_tx *tx, void *arg) {
  const struct promise_call *call = arg;
  value_t value = value_of_word(call->word);
  return tx_adopt_value(tx, value) ? promise_settle(tx, call->promise, call->status, value)
                                   : TRAM_EUNWIND;
}

int tram_promise_resolve(tram_promise *promise, tram_word value) {
  return operation_run_untimed(promise, promise_call_settle,
                               &(struct promise_call){promise, PROMISE_RESOLVED, value, false});
}

int tram_promise_reject(tram_promise *promise, tram_word reason) {
  return operation_run_untimed(promise, promise_call_settle,
                               &(struct promise_call){promise, PROMISE_REJECTED, reason, false});
}

static int promise_call_get(tram_tx *tx, void *arg) {
  struct promise_call *call = arg;
  value_t value;
  call->word = 0;
  int result = promise_get(tx, call->promise, &call->status, &value);
  if (!result) result = promise_note_seen(tx, call->promise, call->status);
  if (result || !call->wants_word) return result;
  result = value_to_word(value, &call->word);
  return (call->status & PROMISE_STATUS_MASK) == PROMISE_RESOLVED ? result : 0;
}

int tram_promise_join(tram_promise *promise, tram_word *outcome, double timeout) {
  struct promise_call call = {.promise = promise, .wants_word = outcome != NULL};
  int result = operation_run(
      &(struct operation){promise_call_get, &call, promise, true, timeout, CALL_SITE});
  if (result) return result;
  if (outcome) *outcome = call.word;
  return (call.status & PROMISE_STATUS_MASK) == PROMISE_RESOLVED ? 0 : TRAM_EREJECTED;
}
