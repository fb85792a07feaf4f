/* Sleepers whose surroundings change: memory taken private, a thread that ends, a moved deadline.
 */
#include "support.h"

struct record {
  tram_word is_shared, ready;
  atomic_bool retrying;
};

static int await_ready(tram_tx *tx, void *arg) {
  struct record *record = arg;
  if (tram_load(tx, &record->is_shared) && tram_load(tx, &record->ready)) return 0;
  record->retrying = true;
  tram_retry(tx);
}

/* The flag comes back to the value that the sleeper read, perhaps before it has registered. */
TEST(a_change_made_in_private_wakes_once_republished) {
  for (int round = 0; round < 500; round++) {
    struct record record = {.is_shared = 1};
    struct thread *sleeper = start_atomic(await_ready, &record);
    SPIN_UNTIL(record.retrying);
    assert_ok(tram_atomic(decrement, &record.is_shared));
    record.ready = 1;
    assert_ok(tram_atomic(increment, &record.is_shared));
    assert_ok(finish(sleeper));
  }
}

static int take_one(tram_tx *tx UNUSED, void *queue) {
  tram_word item;
  return tram_queue_take(queue, &item, TRAM_FOREVER);
}

static int take_and_exit(tram_tx *tx, void *queue) {
  take_one(tx, queue);
  tram_alloc(tx, 64);
  pthread_exit(NULL);
}

TEST(a_thread_that_ends_in_a_body_passes_its_turn_on) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  struct thread *quitter = start_sleeper(take_and_exit, queue);
  struct thread *taker = start_sleeper(take_one, queue);
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ok(finish(taker));
  finish(quitter);
  tram_release(queue);
}

struct appointment {
  double due;
  tram_word never;
};

static int wait_until_due(tram_tx *tx, void *arg) {
  struct appointment *appointment = arg;
  tram_options options = {.deadline = tram_load_double(tx, &appointment->due)};
  return tram_atomic_with(&options, await_nonzero, &appointment->never);
}

static int bring_forward(tram_tx *tx, void *arg) {
  tram_store_double(tx, &((struct appointment *)arg)->due, tram_now());
  return 0;
}

TEST(a_deadline_read_from_shared_memory_follows_it) {
  struct appointment appointment = {.due = tram_now() + 3600};
  struct thread *sleeper = start_sleeper(wait_until_due, &appointment);
  assert_ok(tram_atomic(bring_forward, &appointment));
  assert_int_equal(finish(sleeper), TRAM_ETIMEOUT);
}

RUN_CASES("sleeper", CASE(a_change_made_in_private_wakes_once_republished),
          CASE(a_thread_that_ends_in_a_body_passes_its_turn_on),
          CASE(a_deadline_read_from_shared_memory_follows_it))
