/* Barriers. */
#include "support.h"

static int arrive(void *barrier) { return tram_barrier_wait(barrier, TRAM_FOREVER); }

TEST(nobody_passes_until_the_last_arrives_round_after_round) {
  tram_barrier *barrier = tram_barrier_new(CROWD + 1);
  for (int round = 0; round < 3; round++) {
    struct thread *threads[CROWD];
    uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
    for (size_t i = 0; i < CROWD; i++) threads[i] = start_until_asleep(arrive, barrier);
    give_others_a_chance();
    assert_int_equal(tram_stat(TRAM_WAKEUPS), wakeups);
    assert_ok(tram_barrier_wait(barrier, 0));
    assert_int_equal(count_failures(threads, CROWD), 0);
  }
  tram_release(barrier);
}

TEST(a_single_party_never_waits) {
  tram_barrier *barrier = tram_barrier_new(1);
  for (int i = 0; i < 3; i++) assert_ok(tram_barrier_wait(barrier, 0));
  tram_release(barrier);
}

TEST(one_that_times_out_no_longer_counts) {
  tram_barrier *barrier = tram_barrier_new(3);
  struct thread *first = start_until_asleep(arrive, barrier);
  double start = tram_now();
  assert_int_equal(tram_barrier_wait(barrier, BRIEF), TRAM_ETIMEOUT);
  assert_true(tram_now() - start >= BRIEF);
  assert_int_equal(tram_barrier_wait(barrier, 0), TRAM_ETIMEOUT);
  struct thread *second = start_until_asleep(arrive, barrier);
  assert_ok(tram_barrier_wait(barrier, 0));
  assert_ok(finish(first));
  assert_ok(finish(second));
  tram_release(barrier);
}

static int arrive_in_body(tram_tx *tx UNUSED, void *barrier) {
  return arrive(barrier) == TRAM_EENCLOSED ? 0 : BROKEN;
}

static int arrive_afterwards(tram_tx *tx, void *barrier) {
  tram_atomic_defer(tx, arrive, barrier, NULL, 0);
  return 0;
}

TEST(a_refused_wait_does_not_count) {
  tram_barrier *barrier = tram_barrier_new(2);
  assert_null(tram_barrier_new(0));
  assert_int_equal(tram_barrier_wait(NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_barrier_wait(barrier, NAN), TRAM_EINVAL);
  assert_int_equal(tram_barrier_wait(barrier, 0), TRAM_ETIMEOUT);
  assert_ok(tram_atomic(arrive_in_body, barrier));
  assert_int_equal(tram_barrier_wait(barrier, 0), TRAM_ETIMEOUT);
  tram_release(barrier);
}

TEST(a_deferred_call_may_wait) {
  tram_barrier *barrier = tram_barrier_new(2);
  struct thread *thread = start_sleeper(arrive_afterwards, barrier);
  assert_ok(tram_barrier_wait(barrier, 0));
  assert_ok(finish(thread));
  tram_release(barrier);
}

enum { ROUNDS = 1000 };

struct team {
  tram_barrier *barrier;
  int work[2][CROWD]; /* plain memory, which only the barrier orders */
  atomic_size_t members;
  atomic_int timeouts;
};

/* Half of the threads keep timing out and coming back. */
static int work_in_step(void *arg) {
  struct team *team = arg;
  size_t place = team->members++;
  uint64_t seed = fresh_seed();
  int mistakes = 0;
  for (int round = 1; round <= ROUNDS; round++) {
    int *work = team->work[round % 2], result;
    work[place] = round;
    while ((result = tram_barrier_wait(
                team->barrier, place % 2 ? TRAM_FOREVER : random_timeout(&seed))) == TRAM_ETIMEOUT)
      team->timeouts++;
    mistakes += result != 0;
    for (size_t i = 0; i < CROWD; i++) mistakes += work[i] != round;
  }
  return mistakes;
}

TEST(threads_stay_in_step_despite_timeouts) {
  struct team team = {.barrier = tram_barrier_new(CROWD)};
  assert_int_equal(run_crowd(work_in_step, &team), 0);
  assert_true(team.timeouts > 0);
  tram_release(team.barrier);
}

RUN_CASES("barrier", CASE(nobody_passes_until_the_last_arrives_round_after_round),
          CASE(a_single_party_never_waits), CASE(one_that_times_out_no_longer_counts),
          CASE(a_refused_wait_does_not_count), CASE(a_deferred_call_may_wait),
          CASE(threads_stay_in_step_despite_timeouts))
