/* Sleeps, timeouts and deadlines. Only lower bounds on time are asserted: a wait that is too long
 * is made endless, so that the watchdog finds it. */
#include "support.h"

static const double no_time[] = {0, -0.0, -1, -HUGE_VAL};

/* The clock is a double, so allow for its rounding. */
#define assert_waited(since, seconds) assert_true(tram_now() - (since) >= (seconds)-1e-6)

TEST(the_clock_is_positive_and_never_goes_back) {
  double last = tram_now();
  assert_true(last > 0);
  for (int i = 0; i < 1000; i++) {
    double now = tram_now();
    assert_true(now >= last);
    last = now;
  }
}

TEST(sleep_lasts_at_least_its_time) {
  double began = tram_now();
  assert_ok(tram_sleep(BRIEF));
  assert_waited(began, BRIEF);
}

TEST(within_gives_up_with_no_effect) {
  tram_word word = 0;
  double began = tram_now();
  assert_int_equal(tram_within(BRIEF, increment_and_block, &word), TRAM_ETIMEOUT);
  assert_waited(began, BRIEF);
  assert_int_equal(word, 0);
}

TEST(a_deadline_gives_up_with_no_effect) {
  tram_word word = 0;
  tram_options options = {.deadline = tram_now() + BRIEF};
  assert_int_equal(tram_atomic_with(&options, increment_and_block, &word), TRAM_ETIMEOUT);
  assert_waited(options.deadline, 0);
  assert_int_equal(word, 0);
}

TEST(a_past_deadline_stops_only_a_body_that_blocks) {
  tram_word word = 1;
  tram_options options = {.deadline = tram_now() / 2};
  assert_ok(tram_atomic_with(&options, decrement, &word));
  assert_int_equal(tram_atomic_with(&options, decrement, &word), TRAM_ETIMEOUT);
}

TEST(zero_or_less_never_sleeps) {
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  for (size_t i = 0; i < COUNT(no_time); i++) {
    tram_word word = 1;
    assert_ok(tram_sleep(no_time[i]));
    assert_ok(tram_within(no_time[i], decrement, &word));
    assert_int_equal(tram_within(no_time[i], decrement, &word), TRAM_ETIMEOUT);
  }
  assert_int_equal(tram_stat(TRAM_SLEEPS), sleeps);
}

TEST(nan_is_refused_even_when_there_is_no_need_to_wait) {
  tram_word word = 0;
  assert_int_equal(tram_sleep(NAN), TRAM_EINVAL);
  assert_int_equal(tram_within(NAN, increment, &word), TRAM_EINVAL);
  assert_int_equal(tram_atomic_with(&(tram_options){.deadline = NAN}, increment, &word),
                   TRAM_EINVAL);
  assert_int_equal(word, 0);
}

struct wait {
  tram_word word, other;
  double seconds;
  atomic_int attempts;
};

static int await_within(tram_tx *tx UNUSED, void *arg) {
  struct wait *wait = arg;
  return tram_within(wait->seconds, await_nonzero, &wait->word);
}

/* Each of these overflows some integer count of seconds or nanoseconds. */
TEST(a_huge_timeout_waits) {
  const double ages[] = {3e9, 1e10, 2e10, 1e19, 1e300, TRAM_FOREVER};
  for (size_t i = 0; i < COUNT(ages); i++) {
    struct wait wait = {.seconds = ages[i]};
    struct thread *sleeper = start_sleeper(await_within, &wait);
    assert_ok(tram_atomic(increment, &wait.word));
    assert_ok(finish(sleeper));
  }
}

static int nap(tram_tx *tx UNUSED, void *arg UNUSED) { return tram_sleep(BRIEF); }

static int hibernate(tram_tx *tx UNUSED, void *arg UNUSED) { return tram_sleep(TRAM_FOREVER); }

static int sleep_an_hour(tram_tx *tx UNUSED, void *arg UNUSED) { return tram_sleep(3600); }

TEST(sleep_as_a_branch_is_a_timeout) {
  tram_word word = 0;
  double began = tram_now();
  assert_ok(tram_or_else(increment_and_block, &word, nap, NULL));
  assert_waited(began, BRIEF);
  assert_int_equal(word, 0);
}

TEST(the_earliest_of_several_times_ends_the_wait) {
  assert_ok(tram_or_else(sleep_an_hour, NULL, nap, NULL));
  assert_ok(tram_or_else(nap, NULL, sleep_an_hour, NULL));
  assert_ok(tram_within(3600, nap, NULL));
  assert_int_equal(tram_within(BRIEF, sleep_an_hour, NULL), TRAM_ETIMEOUT);
  assert_int_equal(tram_within(BRIEF, hibernate, NULL), TRAM_ETIMEOUT);
  assert_int_equal(tram_within(BRIEF, await_within, &(struct wait){.seconds = 3600}),
                   TRAM_ETIMEOUT);
}

static int time_out_twice(tram_tx *tx, void *word) {
  add(tx, word, 10);
  if (tram_within(BRIEF, increment_and_block, word) != TRAM_ETIMEOUT) return BROKEN;
  add(tx, word, 10);
  if (tram_within(BRIEF, increment_and_block, word) != TRAM_ETIMEOUT) return BROKEN;
  add(tx, word, 10);
  return 0;
}

TEST(timeouts_in_a_row_add_up_and_the_transaction_goes_on) {
  tram_word word = 0;
  double began = tram_now();
  assert_ok(tram_atomic(time_out_twice, &word));
  assert_waited(began, 2 * BRIEF);
  assert_int_equal(word, 30);
}

TEST(each_transaction_has_its_own_timeout) {
  double began = tram_now();
  for (int i = 0; i < 3; i++) assert_ok(tram_atomic(nap, NULL));
  assert_waited(began, 3 * BRIEF);
}

static int block_on_other(tram_tx *tx, void *arg) {
  struct wait *wait = arg;
  wait->attempts++;
  tram_load(tx, &wait->other);
  tram_retry(tx);
}

static int block_within_a_nested_part(tram_tx *tx UNUSED, void *wait) {
  return tram_within(BRIEF, block_on_other, wait);
}

static int block_or_nap(tram_tx *tx UNUSED, void *wait) {
  return tram_or_else(block_on_other, wait, nap, NULL);
}

/* Keeps waking the body, so that it ends only if its time accumulates over the reruns. */
static void assert_ends_despite_reruns(tram_body *body, int result) {
  struct wait wait;
  do {
    wait = (struct wait){0};
    double began = tram_now();
    struct thread *waiter = start_atomic(body, &wait);
    while (!waiter->done) assert_ok(atomic_no_wait(increment, &wait.other));
    assert_int_equal(finish(waiter), result);
    assert_waited(began, BRIEF);
  } while (wait.attempts < 3);
}

TEST(reruns_do_not_restart_a_timeout) {
  assert_ends_despite_reruns(block_within_a_nested_part, TRAM_ETIMEOUT);
  assert_ends_despite_reruns(block_or_nap, 0);
}

/* The second attempt starts once the time is up, and the word is set before it looks. */
static int become_ready_too_late(tram_tx *tx UNUSED, void *arg) {
  struct wait *wait = arg;
  if (++wait->attempts == 2) {
    double late = tram_now() + BRIEF;
    SPIN_UNTIL(tram_now() > late);
    elsewhere(increment, &wait->word);
  }
  return tram_within(BRIEF, decrement, &wait->word);
}

TEST(a_condition_that_holds_beats_an_expired_timeout) {
  struct wait wait = {0};
  assert_ok(tram_atomic(become_ready_too_late, &wait));
  assert_int_equal(wait.word, 0);
}

RUN_CASES("timeout", CASE(the_clock_is_positive_and_never_goes_back),
          CASE(sleep_lasts_at_least_its_time), CASE(within_gives_up_with_no_effect),
          CASE(a_deadline_gives_up_with_no_effect),
          CASE(a_past_deadline_stops_only_a_body_that_blocks), CASE(zero_or_less_never_sleeps),
          CASE(nan_is_refused_even_when_there_is_no_need_to_wait), CASE(a_huge_timeout_waits),
          CASE(sleep_as_a_branch_is_a_timeout), CASE(the_earliest_of_several_times_ends_the_wait),
          CASE(timeouts_in_a_row_add_up_and_the_transaction_goes_on),
          CASE(each_transaction_has_its_own_timeout), CASE(reruns_do_not_restart_a_timeout),
          CASE(a_condition_that_holds_beats_an_expired_timeout))
