/* Semaphores. */
#include "support.h"

static int acquire(tram_tx *tx UNUSED, void *semaphore) {
  return tram_semaphore_acquire(semaphore, TRAM_FOREVER);
}

static int release(tram_tx *tx UNUSED, void *semaphore) {
  return tram_semaphore_release(semaphore);
}

/* Takes all the permits and frees the semaphore. */
static int drain(tram_semaphore *semaphore) {
  int permits = 0;
  while (tram_semaphore_acquire(semaphore, 0) == 0) permits++;
  tram_release(semaphore);
  return permits;
}

TEST(it_counts_permits_whoever_releases_them) {
  tram_semaphore *semaphore = tram_semaphore_new(2);
  assert_ok(tram_semaphore_acquire(semaphore, 0));
  for (int i = 0; i < 3; i++) assert_ok(elsewhere(release, semaphore));
  assert_int_equal(drain(semaphore), 4);
}

TEST(an_acquire_times_out) {
  tram_semaphore *semaphore = tram_semaphore_new(0);
  double start = tram_now();
  assert_int_equal(tram_semaphore_acquire(semaphore, BRIEF), TRAM_ETIMEOUT);
  assert_true(tram_now() - start >= BRIEF);
  assert_int_equal(tram_semaphore_acquire(semaphore, -1), TRAM_ETIMEOUT);
  assert_ok(tram_semaphore_release(semaphore));
  assert_int_equal(drain(semaphore), 1);
}

TEST(bad_calls_are_errors_and_change_nothing) {
  tram_semaphore *semaphore = tram_semaphore_new(1);
  assert_int_equal(tram_semaphore_acquire(NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_semaphore_release(NULL), TRAM_EINVAL);
  assert_int_equal(tram_semaphore_acquire(semaphore, NAN), TRAM_EINVAL);
  assert_int_equal(atomic_read_only(acquire, semaphore), TRAM_EREADONLY);
  assert_int_equal(drain(semaphore), 1);
}

TEST(the_count_does_not_wrap) {
  if (SIZE_MAX < UINT64_MAX) skip();
  tram_semaphore *semaphore = tram_semaphore_new(SIZE_MAX);
  assert_int_equal(tram_semaphore_release(semaphore), TRAM_EOVERFLOW);
  assert_ok(tram_semaphore_acquire(semaphore, 0));
  assert_ok(tram_semaphore_release(semaphore));
  tram_release(semaphore);
}

TEST(calls_are_undone_with_their_transaction) {
  tram_semaphore *semaphore = tram_semaphore_new(1);
  struct call give = {release, semaphore};
  assert_int_equal(tram_atomic(call_and_refuse, &(struct call){acquire, semaphore}), REFUSED);
  assert_ok(tram_or_else(call_and_block, &give, do_nothing, NULL));
  assert_int_equal(drain(semaphore), 1);
}

TEST(a_permit_wakes_one_waiter) {
  tram_semaphore *semaphore = tram_semaphore_new(0);
  struct thread *waiters[CROWD];
  for (size_t i = 0; i < CROWD; i++) waiters[i] = start_sleeper(acquire, semaphore);
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  struct call give = {release, semaphore};
  for (size_t i = 0; i < CROWD; i += 2) {
    /* Two in one commit, or one by one. */
    assert_ok(i % 4 ? tram_atomic(both_calls, (struct call[]){give, give})
                    : tram_semaphore_release(semaphore) || tram_semaphore_release(semaphore));
    assert_int_equal(count_failures(waiters + i, 2), 0);
    assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, i + 2);
  }
  assert_int_equal(drain(semaphore), 0);
}

TEST(a_transaction_that_needs_two_permits_holds_up_nobody) {
  tram_semaphore *semaphore = tram_semaphore_new(0);
  struct call take = {acquire, semaphore};
  struct thread *greedy = start_sleeper(both_calls, (struct call[]){take, take});
  struct thread *refuser = start_sleeper(call_and_refuse, &take);
  struct thread *modest = start_sleeper(acquire, semaphore);
  assert_ok(tram_semaphore_release(semaphore));
  assert_ok(finish(modest));
  assert_int_equal(finish(refuser), REFUSED);
  assert_ok(tram_semaphore_release(semaphore));
  give_others_a_chance();
  assert_false(greedy->done);
  assert_ok(tram_semaphore_release(semaphore));
  assert_ok(finish(greedy));
  assert_int_equal(drain(semaphore), 0);
}

enum { PERMITS = 3 };

struct pool {
  tram_semaphore *semaphore;
  atomic_int inside, visits, timeouts;
};

static int visit(void *arg) {
  struct pool *pool = arg;
  uint64_t seed = fresh_seed();
  while (pool->visits < 10000 || pool->timeouts < 100) {
    double patience = random_below(&seed, 2) ? TRAM_FOREVER : random_timeout(&seed);
    int result = tram_semaphore_acquire(pool->semaphore, patience);
    pool->timeouts += result == TRAM_ETIMEOUT;
    if (result == TRAM_ETIMEOUT) continue;
    bool crowded = ++pool->inside > PERMITS;
    sched_yield();
    pool->inside--;
    pool->visits++;
    if (result || tram_semaphore_release(pool->semaphore) || crowded) return BROKEN;
  }
  return 0;
}

TEST(permits_are_conserved_despite_timeouts) {
  struct pool pool = {.semaphore = tram_semaphore_new(PERMITS)};
  assert_int_equal(run_crowd(visit, &pool), 0);
  assert_int_equal(drain(pool.semaphore), PERMITS);
}

RUN_CASES("semaphore", CASE(it_counts_permits_whoever_releases_them), CASE(an_acquire_times_out),
          CASE(bad_calls_are_errors_and_change_nothing), CASE(the_count_does_not_wrap),
          CASE(calls_are_undone_with_their_transaction), CASE(a_permit_wakes_one_waiter),
          CASE(a_transaction_that_needs_two_permits_holds_up_nobody),
          CASE(permits_are_conserved_despite_timeouts))
