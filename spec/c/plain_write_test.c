/* Sleepers on data that a deferred call or a lock's holder writes without a transaction. */
#include "support.h"

/* Guarded by `lock` if there is one, and otherwise by the deferrable. */
struct record {
  tram_deferrable deferrable;
  tram_word version; /* odd while it is being written */
  tram_word target;
  tram_lock *lock;
  atomic_int glimpses; /* of an odd version */
  atomic_bool waiting;
};

static void subscribe(tram_tx *tx, struct record *record) {
  if (record->lock)
    tram_lock_subscribe(record->lock);
  else
    tram_subscribe(tx, &record->deferrable);
}

static int is_ready(tram_tx *tx, const void *arg) {
  struct record *record = (struct record *)arg;
  tram_word version = tram_load(tx, &record->version);
  record->glimpses += version % 2 != 0;
  record->waiting = true;
  return version >= record->target;
}

static int subscribes_and_is_ready(tram_tx *tx, const void *record) {
  subscribe(tx, (struct record *)record);
  return is_ready(tx, record);
}

static int wait_by_retry(tram_tx *tx, void *record) {
  if (!subscribes_and_is_ready(tx, record)) tram_retry(tx);
  return 0;
}

static int wait_by_await(tram_tx *tx, void *arg) {
  struct record *record = arg;
  if (subscribes_and_is_ready(tx, record)) return 0;
  tram_await(tx, &(tram_span){&record->version, sizeof record->version}, 1);
}

static int wait_subscribing_in_the_predicate(tram_tx *tx, void *record) {
  tram_wait_pred(tx, subscribes_and_is_ready, record, 0);
  return 0;
}

static int wait_subscribing_in_the_body(tram_tx *tx, void *record) {
  subscribe(tx, record);
  tram_wait_pred(tx, is_ready, record, 0);
  return 0;
}

static int finish_writing(void *arg) {
  struct record *record = arg;
  record->version += record->version % 2 ? 1 : 2;
  return 0;
}

static int guard_writing(tram_tx *tx, void *arg) {
  struct record *record = arg;
  if (record->lock) return tram_lock_acquire(record->lock, TRAM_FOREVER);
  tram_atomic_defer(tx, finish_writing, record, &(tram_deferrable *){&record->deferrable}, 1);
  return 0;
}

/* Adds two to the version; if `in_part`, the first half in the transaction that locks it. */
static int write_record(struct record *record, bool in_part) {
  struct call steps[] = {{guard_writing, record},
                         {in_part ? increment : do_nothing, &record->version}};
  int result = tram_atomic(both_calls, steps);
  if (result || !record->lock) return result;
  finish_writing(record);
  return tram_lock_release(record->lock);
}

static void assert_wakes(tram_body *wait) {
  tram_lock *lock = tram_lock_new();
  for (int round = 0; round < 600; round++) {
    struct record record = {.target = round & 4 ? 4 : 2, .lock = round & 1 ? lock : NULL};
    /* The first rounds write once it sleeps, and the rest while it is falling asleep. */
    struct thread *sleeper = round < 8 ? start_sleeper(wait, &record) : start_atomic(wait, &record);
    SPIN_UNTIL(record.waiting);
    for (tram_word version = 0; version < record.target; version += 2)
      assert_ok(write_record(&record, round & 2));
    assert_ok(finish(sleeper));
    assert_int_equal(record.glimpses, 0);
  }
  tram_release(lock);
}

TEST(a_plain_write_wakes_a_retry) { assert_wakes(wait_by_retry); }

TEST(a_plain_write_wakes_an_await) { assert_wakes(wait_by_await); }

TEST(a_plain_write_wakes_a_predicate_that_subscribes) {
  assert_wakes(wait_subscribing_in_the_predicate);
}

TEST(a_plain_write_wakes_a_predicate_whose_body_subscribed) {
  assert_wakes(wait_subscribing_in_the_body);
}

TEST(a_predicate_that_subscribes_spares_its_body_the_reruns) {
  struct record record = {.target = 6};
  struct counted sleeper;
  start_counted(&sleeper, wait_subscribing_in_the_predicate, &record);
  assert_ok(write_record(&record, true));
  assert_ok(write_record(&record, false));
  assert_never_rerun(&sleeper);
  assert_ok(write_record(&record, true));
  assert_ends_in_one_rerun(&sleeper);
}

static int wait_holding_the_lock(void *arg) {
  struct record *record = arg;
  return tram_lock_acquire(record->lock, 0) ||
         tram_atomic(wait_subscribing_in_the_predicate, record) || tram_lock_release(record->lock);
}

TEST(a_predicate_has_the_locks_of_its_sleeper_whoever_tests_it) {
  struct record record = {.target = 2, .lock = tram_lock_new()};
  struct thread *sleeper = start_until_asleep(wait_holding_the_lock, &record);
  struct call step = {increment, &record.version};
  assert_ok(tram_atomic(both_calls, (struct call[]){step, step}));
  assert_ok(finish(sleeper));
  tram_release(record.lock);
}

/* A nudge has its own thread test the predicate, which halts before it looks at the record. */
struct interrupted {
  struct record record;
  tram_word nudge;
  struct stop stop;
};

static int halts_and_is_ready(tram_tx *tx, const void *arg) {
  struct interrupted *test = (struct interrupted *)arg;
  if (tram_load(tx, &test->nudge)) halt_at(&test->stop);
  return is_ready(tx, &test->record);
}

static int wait_to_be_interrupted(tram_tx *tx, void *arg) {
  subscribe(tx, &((struct interrupted *)arg)->record);
  tram_wait_pred(tx, halts_and_is_ready, arg, 0);
  return 0;
}

static int write_in_two_parts(void *record) { return write_record(record, true); }

TEST(a_predicate_under_test_does_not_see_what_is_locked_meanwhile) {
  for (int by_lock = 0; by_lock < 2; by_lock++) {
    struct interrupted test = {.record = {.target = 2, .lock = by_lock ? tram_lock_new() : NULL}};
    struct thread *threads[3] = {start_sleeper(wait_to_be_interrupted, &test)};
    threads[1] = start_atomic(increment, &test.nudge);
    SPIN_UNTIL(test.stop.reached);
    /* Its commit waits for the halted test to end, and so the version stays odd. */
    threads[2] = start(write_in_two_parts, &test.record);
    SPIN_UNTIL(__atomic_load_n(&test.record.version, __ATOMIC_ACQUIRE));
    test.stop.lifted = true;
    assert_ok(count_failures(threads, COUNT(threads)));
    assert_int_equal(test.record.glimpses, 0);
    tram_release(test.record.lock);
  }
}

RUN_CASES("plain_write", CASE(a_plain_write_wakes_a_retry), CASE(a_plain_write_wakes_an_await),
          CASE(a_plain_write_wakes_a_predicate_that_subscribes),
          CASE(a_plain_write_wakes_a_predicate_whose_body_subscribed),
          CASE(a_predicate_under_test_does_not_see_what_is_locked_meanwhile),
          CASE(a_predicate_that_subscribes_spares_its_body_the_reruns),
          CASE(a_predicate_has_the_locks_of_its_sleeper_whoever_tests_it))
