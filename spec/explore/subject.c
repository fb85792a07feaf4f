/* The library under test, and all that the cases know of its insides. */
#define TRAM_ONE_UNIT
#include "../../csrc/os/base.h"

#include "cases.h"

#include <sched.h>

/* The machine exchanges this section's contents when it switches threads. */
#undef THREAD_LOCAL
#define THREAD_LOCAL __attribute__((section("locals")))

/* This compiles several times faster, and a trace names the function that made an access. */
#undef INLINE
#define INLINE static __attribute__((unused))

/* A loop that waits for another thread yields in here. */
#define sched_yield wait_for_store
#include "../../csrc/os/cpu.h"
#undef sched_yield

#include "../../csrc/libtram.c"

void library_prepare(void) { (void)cpu_count(); }
tram_tx *library_descriptor(void) { return tx_current(); }
void library_cancel(tram_tx *descriptor) { thread_cancel(descriptor->thread); }
void library_reclaim(void) { reclaim_now(); }
void library_flush(void) { limbo_flush(&tx_current()->limbo); }
bool library_is_sweeping(tram_table *table) { return table_directory(table)->is_sweeping; }
size_t library_objects(void) { return shared_object_count(); }
void library_note_sleep(void) {
  tx_current()->needs_cleanup = tx_current()->wake_on.has_slept = true;
}
int library_most_attempts(void) { return ABORT_LIMIT + 1; }

struct hosted {
  tram_body *body;
  void *arg;
};

static int hosted_step(tram_tx *tx, void *arg) {
  const struct hosted *hosted = arg;
  (void)tx;
  return tram_atomic(hosted->body, hosted->arg);
}

int library_host(tram_body *body, void *arg) {
  return scope_run(tx_current(), SCOPE_OBJECTS_ONLY, hosted_step, &(struct hosted){body, arg});
}

void library_subscribe(tram_tx *tx, tram_lock *lock) {
  int result = latch_subscribe(tx, lock_latch(lock));
  if (result && !tx_stop_for(tx, result)) checkpoint_jump(tx);
}

void library_await_item(tram_queue *queue) {
  tram_tx *tx = tx_current();
  if (tx->attempt.engine->count_waiters) return; /* see waiter_sole_gate */
  struct cell *cell = &queue->tail.count;
  struct gate gate = {&queue_item_gate, &queue->object.shared, &cell->orec, &cell->value};
  struct waiter waiter = waiter_for_thread();
  OK(waiter_begin_at(&waiter, tx, gate) || waiter_park(&waiter, tx, NULL));
  waiter_end(&waiter, tx);
}

struct var *library_var(void) {
  return var_new(tx_current(), value_of_integer(0));
}

struct var_call {
  struct var *var;
  value_t value;
  enum relation relation;
};

static int set_step(tram_tx *tx, void *arg) {
  const struct var_call *call = arg;
  return var_set(tx, call->var, call->value) ? 0 : TRAM_EUNWIND;
}

void library_set(struct var *var, int value) {
  struct var_call call = {.var = var, .value = value_of_integer(value)};
  OK(scope_run(tx_current(), SCOPE_OBJECTS_ONLY, set_step, &call));
}

struct timed_call {
  struct var_call call;
  double timeout;
};

static int wait_until_step(tram_tx *tx, void *arg) {
  const struct timed_call *timed = arg;
  const struct var_call *call = &timed->call;
  int result = var_wait_until(tx, call->var, call->relation, call->value, &(value_t){0});
  struct timeout timeout = {.seconds = timed->timeout};
  bool is_timed = result == NOT_READY && timed->timeout < TRAM_FOREVER;
  return is_timed && timeout_has_expired(tx, &timeout) ? TRAM_ETIMEOUT : result;
}

int library_wait_until(struct var *var, const char *relation, int bound, double timeout) {
  struct timed_call timed = {
      {var, value_of_integer(bound), *relation == '>' ? RELATION_AT_LEAST : RELATION_UNEQUAL},
      timeout};
  return scope_run(tx_current(), SCOPE_OBJECTS_ONLY, wait_until_step, &timed);
}
