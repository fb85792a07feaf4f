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

static int put_pair_step(tram_tx *tx, void *queue) {
  return queue_put_all(tx, queue, (value_t[]){value_of_integer(1), value_of_integer(2)}, 2);
}

int library_put_pair(tram_queue *queue) {
  return scope_run(tx_current(), SCOPE_OBJECTS_ONLY, put_pair_step, queue);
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

void library_share_all(void) {
  for (size_t i = 0; i < SHARING_LINES; i++) atomic_store(&sharing_table[i], SHARING_ALL);
  tx_current()->bias.skips = BIAS_MOST_PENALTY;
}

static struct activity *plain_activity(tram_tx *tx) { return &tx->activity[MEMORY_PLAIN]; }

void library_change_blocks(void) {
  plain_activity(tx_current())->claims = SHARING_SINGLE_CLAIMS;
  plain_activity(tx_current())->intrusions = SHARING_SINGLE_INTRUSIONS;
}
void library_start_late(void) { plain_activity(tx_current())->late_starts = 1; }

void library_review_next_commit(void) {
  tram_tx *tx = tx_current();
  atomic_store(&tx->counters[TRAM_COMMITS], COMMITS_PER_REVIEW - 1);
  tx->seeker = (struct solitude_seeker){.others = activity_fingerprint(plain_activity(tx))};
}

bool library_has_short_cuts(void) { return tx_current()->attempt.engine->has_short_cuts; }
bool library_has_solitude(void) { return solitude_is_held(tx_current()); }

void library_summon(tram_tx *descriptor) {
  atomic_fetch_or(&plain_activity(descriptor)->slot->notice, SLOT_SUMMONED);
}

void library_await_summons(tram_tx *tx) {
  while (!(activity_notice(plain_activity(tx)) & SLOT_SUMMONED)) wait_for_store();
}

void library_interrupt(tram_tx *tx) { CHECK(tx_autonomous(tx)); }
void library_admit_passer_by(void) { tx_destroy(tx_create()); }

static const struct port *connected_port;

void library_connect(void) { connected_port = tram_port(TRAM_VERSION); }
bool library_begin_alone(void) { return connected_port->begin_alone(); }
void library_end_alone(void) { connected_port->end_alone(true); }

struct ported {
  struct hosted call;
  enum port_needs needs;
};

static int ported_body(tram_tx *tx, void *arg) {
  const struct ported *ported = arg;
  connected_port->require(tx, ported->needs);
  return ported->call.body(tx, ported->call.arg);
}

static void run_ported(struct ported ported) {
  struct port_block block = {0};
  int status = connected_port->open(&block, ported.needs);
  while (status == PORT_RUN)
    status = connected_port->close(&block, checkpoint_call(block.tx, ported_body, &ported) == 0);
  OK(status);
}

void library_in_place(tram_body *body, void *arg) {
  run_ported((struct ported){{body, arg}, PORT_IN_PLACE});
}

void library_exclusively(tram_body *body, void *arg) {
  run_ported((struct ported){{body, arg}, PORT_EXCLUSIVE});
}
