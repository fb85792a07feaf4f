/* Promises. */
#include "support.h"

static int resolve(tram_tx *tx UNUSED, void *promise) { return tram_promise_resolve(promise, 42); }

static int join(tram_tx *tx UNUSED, void *promise) {
  tram_word outcome = 0;
  int result = tram_promise_join(promise, &outcome, TRAM_FOREVER);
  return outcome == 42 ? result : BROKEN;
}

TEST(the_first_outcome_stays_whatever_the_word) {
  const tram_word words[] = {0, 1, UINTPTR_MAX, INTPTR_MAX, (tram_word)INTPTR_MIN};
  for (size_t i = 0; i < 2 * COUNT(words); i++) {
    tram_promise *promise = tram_promise_new();
    tram_word word = words[i / 2], outcome = ~word;
    int result = i % 2 ? TRAM_EREJECTED : 0;
    assert_ok(result ? tram_promise_reject(promise, word) : tram_promise_resolve(promise, word));
    assert_int_equal(tram_promise_resolve(promise, ~word), TRAM_ESETTLED);
    assert_int_equal(tram_promise_reject(promise, ~word), TRAM_ESETTLED);
    assert_int_equal(tram_promise_join(promise, NULL, 0), result);
    assert_int_equal(tram_promise_join(promise, &outcome, 0), result);
    assert_int_equal(outcome, word);
    tram_release(promise);
  }
}

TEST(a_join_times_out_and_leaves_the_outcome_alone) {
  tram_promise *promise = tram_promise_new();
  tram_word outcome = 5;
  double start = tram_now();
  assert_int_equal(tram_promise_join(promise, &outcome, BRIEF), TRAM_ETIMEOUT);
  assert_true(tram_now() - start >= BRIEF);
  assert_int_equal(tram_promise_join(promise, &outcome, 0), TRAM_ETIMEOUT);
  assert_int_equal(outcome, 5);
  tram_release(promise);
}

TEST(an_outcome_reaches_every_waiter) {
  for (int rejected = 0; rejected < 2; rejected++) {
    tram_promise *promise = tram_promise_new();
    struct thread *waiters[CROWD];
    for (size_t i = 0; i < CROWD; i++) waiters[i] = start_sleeper(join, promise);
    assert_ok(rejected ? tram_promise_reject(promise, 42) : tram_promise_resolve(promise, 42));
    for (size_t i = 0; i < CROWD; i++)
      assert_int_equal(finish(waiters[i]), rejected ? TRAM_EREJECTED : 0);
    tram_release(promise);
  }
}

static int resolve_with_a_large_word(tram_tx *tx UNUSED, void *promise) {
  return tram_promise_resolve(promise, INTPTR_MAX);
}

TEST(settling_is_part_of_its_transaction) {
  tram_promise *promise = tram_promise_new();
  struct counted waiter;
  start_counted(&waiter, join, promise);
  struct call undone = {resolve_with_a_large_word, promise};
  assert_int_equal(tram_atomic(call_and_refuse, &undone), REFUSED);
  assert_ok(tram_or_else(call_and_block, &undone, do_nothing, NULL));
  assert_int_equal(tram_atomic(both_calls, (struct call[]){undone, undone}), TRAM_ESETTLED);
  assert_int_equal(atomic_read_only(undone.body, promise), TRAM_EREADONLY);
  assert_never_rerun(&waiter);
  assert_ok(tram_atomic(both_calls, (struct call[]){{resolve, promise}, {join, promise}}));
  assert_ends_in_one_rerun(&waiter);
  tram_release(promise);
}

TEST(joins_compose) {
  tram_promise *first = tram_promise_new(), *second = tram_promise_new();
  struct call joins[] = {{join, first}, {join, second}};
  struct thread *any = start_sleeper(either_call, joins), *all = start_sleeper(both_calls, joins);
  assert_ok(tram_atomic(resolve, second));
  assert_ok(finish(any));
  assert_false(all->done);
  assert_ok(tram_atomic(resolve, first));
  assert_ok(finish(all));
  tram_release(first);
  tram_release(second);
}

TEST(bad_calls_are_errors) {
  tram_promise *promise = tram_promise_new();
  assert_int_equal(tram_promise_resolve(NULL, INTPTR_MAX), TRAM_EINVAL);
  assert_int_equal(tram_promise_reject(NULL, 1), TRAM_EINVAL);
  assert_int_equal(tram_promise_join(NULL, NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_promise_join(promise, NULL, NAN), TRAM_EINVAL);
  tram_release(promise);
}

TEST(it_lives_until_its_last_reference_goes) {
  uint64_t objects = tram_stat(TRAM_OBJECTS);
  tram_promise *promise = tram_promise_new();
  tram_retain(promise);
  tram_release(promise);
  assert_int_equal(tram_stat(TRAM_OBJECTS), objects + 1);
  assert_ok(tram_promise_resolve(promise, INTPTR_MAX));
  tram_release(promise);
  assert_int_equal(tram_stat(TRAM_OBJECTS), objects);
}

enum { PROMISES = 2000 };

struct contest {
  tram_promise *promises[PROMISES];
  tram_word entries[PROMISES][CROWD]; /* written plainly before each try */
  atomic_size_t members;
  atomic_int wins;
};

static int compete(void *arg) {
  struct contest *contest = arg;
  size_t place = contest->members++;
  for (size_t i = 0; i < PROMISES; i++) {
    contest->entries[i][place] = i + 1;
    int result =
        (place % 2 ? tram_promise_reject : tram_promise_resolve)(contest->promises[i], place);
    contest->wins += result == 0;
    tram_word winner = CROWD;
    int outcome = tram_promise_join(contest->promises[i], &winner, 0);
    if (winner >= CROWD || result != (winner == place ? 0 : TRAM_ESETTLED) ||
        outcome != (winner % 2 ? TRAM_EREJECTED : 0) || contest->entries[i][winner] != i + 1)
      return BROKEN;
    sched_yield();
  }
  return 0;
}

TEST(of_racing_threads_one_settles_it_and_all_agree) {
  static struct contest contest;
  for (size_t i = 0; i < PROMISES; i++) contest.promises[i] = tram_promise_new();
  assert_int_equal(run_crowd(compete, &contest), 0);
  assert_int_equal(contest.wins, PROMISES);
  for (size_t i = 0; i < PROMISES; i++) tram_release(contest.promises[i]);
}

RUN_CASES("promise", CASE(the_first_outcome_stays_whatever_the_word),
          CASE(a_join_times_out_and_leaves_the_outcome_alone),
          CASE(an_outcome_reaches_every_waiter), CASE(settling_is_part_of_its_transaction),
          CASE(joins_compose), CASE(bad_calls_are_errors),
          CASE(it_lives_until_its_last_reference_goes),
          CASE(of_racing_threads_one_settles_it_and_all_agree))
