/* TRAM_CHAOS, which this program turns on for itself. */
#include "support.h"

__attribute__((constructor)) static void turn_chaos_on(void) { setenv("TRAM_CHAOS", "1", 1); }

struct scene {
  tram_word word;
  tram_cond *cond;
  atomic_int runs, later_runs, calls;
  int result;
};

static int count_and_return(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  scene->runs++;
  add(tx, &scene->word, 1);
  return scene->result;
}

TEST(a_side_effect_shows_at_once_and_the_transaction_counts_once) {
  uint64_t commits = tram_stat(TRAM_COMMITS), aborts = tram_stat(TRAM_ABORTS);
  struct scene scene = {0};
  for (int i = 1; i <= 3; i++) {
    assert_ok(tram_atomic(count_and_return, &scene));
    assert_int_equal(scene.runs, 2 * i);
    assert_int_equal(scene.word, i);
  }
  assert_int_equal(tram_stat(TRAM_COMMITS) - commits, 3);
  assert_int_equal(tram_stat(TRAM_ABORTS) - aborts, 0);
}

static int count_in_a_block(struct scene *scene) {
  TRAM_BEGIN(tx)
    return count_and_return(tx, scene);
  TRAM_END
  return BROKEN;
}

TEST(every_form_runs_twice_however_deep_it_nests) {
  struct scene scene = {0};
  struct call nested = {call_nested, &(struct call){count_and_return, &scene}};
  assert_ok(count_in_a_block(&scene));
  assert_ok(tram_within(PATIENCE, count_and_return, &scene));
  assert_ok(tram_or_else(await_nonzero, &(tram_word){0}, count_and_return, &scene));
  assert_ok(atomic_no_wait(call_nested, &nested));
  assert_int_equal(scene.runs, 8);
  assert_int_equal(scene.word, 4);
}

TEST(a_body_that_fails_or_times_out_runs_twice) {
  struct scene scene = {.result = REFUSED};
  assert_int_equal(tram_atomic(count_and_return, &scene), REFUSED);
  assert_int_equal(scene.runs, 2);
  scene.result = 0;
  assert_int_equal(atomic_read_only(count_and_return, &scene), TRAM_EREADONLY);
  assert_int_equal(scene.runs, 4);
  assert_int_equal(tram_within(0, call_and_block, &(struct call){count_and_return, &scene}),
                   TRAM_ETIMEOUT);
  assert_int_equal(scene.runs, 6);
  assert_int_equal(scene.word, 0);
}

static int count_and_sleep(tram_tx *tx UNUSED, void *scene) {
  ((struct scene *)scene)->runs++;
  return tram_sleep(BRIEF);
}

/* One that restarted would block again, and so add a run. */
TEST(a_timeout_is_not_restarted) {
  struct scene scene = {0};
  assert_ok(tram_atomic(count_and_sleep, &scene));
  assert_in_range(scene.runs, 2, 3);
}

static int count_call(void *scene) { return ++((struct scene *)scene)->calls == 0; }

static int defer_and_become_irrevocable(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_atomic_defer(tx, count_call, scene, NULL, 0);
  count_and_return(tx, scene);
  tram_irrevocable(tx);
  scene->later_runs++;
  return scene->result;
}

TEST(deferred_calls_and_irrevocable_parts_run_once) {
  for (int result = 0; result <= REFUSED; result += REFUSED) {
    struct scene scene = {.result = result};
    assert_int_equal(tram_atomic(defer_and_become_irrevocable, &scene), result);
    assert_int_equal(scene.runs, 2);
    assert_int_equal(scene.later_runs, 1);
    assert_int_equal(scene.calls, result == 0);
  }
}

static int count_later_run(tram_tx *tx UNUSED, int notified, void *scene) {
  ((struct scene *)scene)->later_runs++;
  return notified ? 0 : BROKEN;
}

static int count_and_wait(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  count_and_return(tx, scene);
  tram_cond_wait(tx, scene->cond, count_later_run, scene, TRAM_FOREVER, 0);
}

TEST(both_sides_of_a_wait_on_a_cond_run_twice) {
  struct scene scene = {.cond = tram_cond_new(TRAM_FIFO)};
  struct thread *waiter = start_sleeper(count_and_wait, &scene);
  assert_ok(tram_cond_notify_one(scene.cond));
  assert_ok(finish(waiter));
  assert_int_equal(scene.runs, 2);
  assert_int_equal(scene.later_runs, 2);
  assert_int_equal(scene.word, 1);
  tram_release(scene.cond);
}

TEST(an_attempt_that_blocks_is_not_repeated) {
  tram_word word = 0;
  struct counted sleeper;
  start_counted(&sleeper, decrement, &word);
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper.thread));
  assert_int_equal(sleeper.attempts, 3);
}

RUN_CASES("chaos", CASE(a_side_effect_shows_at_once_and_the_transaction_counts_once),
          CASE(every_form_runs_twice_however_deep_it_nests),
          CASE(a_body_that_fails_or_times_out_runs_twice), CASE(a_timeout_is_not_restarted),
          CASE(deferred_calls_and_irrevocable_parts_run_once),
          CASE(both_sides_of_a_wait_on_a_cond_run_twice),
          CASE(an_attempt_that_blocks_is_not_repeated))
