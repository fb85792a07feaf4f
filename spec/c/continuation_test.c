/* tram_cond_wait: the commit before the wait, and the continuation after it. */
#include "support.h"

struct story {
  tram_cond *cond;
  double timeout;
  tram_continuation *next;
  tram_word before, after, skipped, waits_left;
  atomic_int attempts, notified, calls;
};

static int wait_for_next(tram_tx *tx, void *arg) {
  leave_hardware();
  struct story *story = arg;
  story->attempts++;
  add(tx, &story->before, 1);
  tram_cond_wait(tx, story->cond, story->next, story, story->timeout, 0);
}

static int note_outcome(tram_tx *tx, int notified, void *arg) {
  struct story *story = arg;
  story->notified = notified;
  return increment(tx, &story->after);
}

static struct story story_of(tram_continuation *next, double timeout) {
  return (struct story){.cond = tram_cond_new(TRAM_FIFO), .timeout = timeout, .next = next};
}

static int is_zero(tram_tx *tx, void *word) { return tram_load(tx, word) ? REFUSED : 0; }

TEST(what_came_before_is_committed_while_it_sleeps) {
  struct story story = story_of(note_outcome, TRAM_FOREVER);
  struct thread *waiter = start_sleeper(wait_for_next, &story);
  assert_ok(tram_within(0, decrement, &story.before));
  give_others_a_chance();
  assert_ok(tram_atomic(is_zero, &story.after));
  assert_ok(tram_cond_notify_one(story.cond));
  assert_ok(finish(waiter));
  assert_true(story.notified);
  assert_int_equal(story.after, 1);
  assert_int_equal(story.attempts, runs_for(1));
  tram_release(story.cond);
}

TEST(the_continuation_is_told_of_a_timeout) {
  struct story story = story_of(note_outcome, BRIEF);
  story.notified = true;
  double start = tram_now();
  assert_ok(tram_atomic(wait_for_next, &story));
  assert_true(tram_now() - start >= BRIEF);
  assert_false(story.notified);
  assert_int_equal(story.before, 1);
  assert_int_equal(story.after, 1);
  tram_release(story.cond);
}

static int note_and_refuse(tram_tx *tx, int notified, void *story) {
  note_outcome(tx, notified, story);
  return REFUSED;
}

TEST(a_continuation_that_fails_undoes_only_itself) {
  struct story story = story_of(note_and_refuse, 0);
  assert_int_equal(tram_atomic(wait_for_next, &story), REFUSED);
  assert_int_equal(story.before, 1);
  assert_int_equal(story.after, 0);
  tram_release(story.cond);
}

static int block_until_after(tram_tx *tx, int notified, void *arg) {
  struct story *story = arg;
  story->notified = notified;
  return decrement(tx, &story->after);
}

TEST(a_continuation_reruns_by_itself) {
  struct story story = story_of(block_until_after, TRAM_FOREVER);
  struct thread *waiter = start_sleeper(wait_for_next, &story);
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_ok(tram_cond_notify_one(story.cond));
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
  story.notified = false;
  assert_ok(tram_atomic(increment, &story.after));
  assert_ok(finish(waiter));
  assert_true(story.notified);
  assert_int_equal(story.attempts, runs_for(1));
  tram_release(story.cond);
}

static int wait_in_a_block(tram_tx *outer UNUSED, void *story) {
  TRAM_BEGIN(tx)
    wait_for_next(tx, story);
  TRAM_END
  return BROKEN;
}

static int wait_in_a_branch(tram_tx *tx, void *arg) {
  struct story *story = arg;
  add(tx, &story->before, 1);
  tram_or_else(increment_and_block, &story->skipped, wait_in_a_block, story);
  add(tx, &story->skipped, 1);
  return BROKEN;
}

static int wait_deep_down(tram_tx *tx, void *arg) {
  struct story *story = arg;
  add(tx, &story->before, 1);
  tram_or_else(wait_in_a_branch, story, increment, &story->skipped);
  add(tx, &story->skipped, 1);
  return BROKEN;
}

TEST(a_nested_wait_commits_the_enclosing_bodies_and_skips_their_rest) {
  struct story story = story_of(note_outcome, TRAM_FOREVER);
  struct thread *waiter = start_sleeper(call_nested, &(struct call){wait_deep_down, &story});
  assert_ok(tram_within(0, await_nonzero, &story.before));
  assert_ok(tram_cond_notify_one(story.cond));
  assert_ok(finish(waiter));
  assert_int_equal(story.before, 3);
  assert_int_equal(story.after, 1);
  assert_int_equal(story.skipped, 0);
  tram_release(story.cond);
}

static int conflict_and_wait(tram_tx *tx, void *arg) {
  struct story *story = arg;
  tram_load(tx, &story->before);
  add(tx, &story->skipped, 1);
  if (!story->attempts++) elsewhere(increment, &story->before);
  tram_cond_wait(tx, story->cond, NULL, NULL, TRAM_FOREVER, 0);
}

TEST(an_attempt_that_fails_to_commit_leaves_no_waiter) {
  struct story story = story_of(NULL, TRAM_FOREVER);
  struct thread *waiter = start_sleeper(call_nested, &(struct call){conflict_and_wait, &story});
  assert_ok(tram_cond_notify_one(story.cond));
  assert_ok(finish(waiter));
  assert_int_equal(story.attempts, runs_for(2));
  assert_int_equal(story.skipped, 1);
  tram_release(story.cond);
}

static int wait_again(tram_tx *tx, int notified, void *arg) {
  struct story *story = arg;
  add(tx, &story->after, notified != 0);
  add(tx, &story->waits_left, (tram_word)-1);
  return tram_load(tx, &story->waits_left) ? tram_atomic(wait_for_next, story) : 0;
}

static int notify_the_waiter(tram_tx *tx, void *arg) {
  struct story *story = arg;
  decrement(tx, &story->before);
  return tram_cond_notify_one(story->cond);
}

/* Each notification comes as early as it can: right after the commit that announces the wait. */
TEST(a_continuation_may_wait_again) {
  enum { WAITS = 3000 };
  struct story story = story_of(wait_again, TRAM_FOREVER);
  story.waits_left = WAITS;
  struct thread *waiter = start_atomic(wait_for_next, &story);
  for (int i = 0; i < WAITS; i++) assert_ok(tram_atomic(notify_the_waiter, &story));
  assert_ok(finish(waiter));
  assert_int_equal(story.after, WAITS);
  tram_release(story.cond);
}

TEST(a_long_chain_of_waits_does_not_grow_the_stack) {
  enum { WAITS = 20000 };
  struct story story = story_of(wait_again, 0);
  story.waits_left = WAITS;
  assert_ok(finish(start_atomic(wait_for_next, &story)));
  assert_int_equal(story.before, WAITS);
  assert_int_equal(story.after, 0);
  tram_release(story.cond);
}

static int notify_and_wait(tram_tx *tx, void *arg) {
  struct story *story = arg;
  tram_cond_notify_all(story->cond);
  return wait_for_next(tx, story);
}

TEST(a_transaction_does_not_hear_its_own_earlier_notification) {
  struct story story = story_of(NULL, 0);
  assert_int_equal(tram_atomic(notify_and_wait, &story), TRAM_ETIMEOUT);
  assert_int_equal(story.before, 1);
  tram_release(story.cond);
}

/* ---- With deferred calls ---- */

static int notify_later(void *arg) {
  struct story *story = arg;
  story->calls++;
  return tram_cond_notify_one(story->cond);
}

static int defer_in_the_continuation(tram_tx *tx, int notified, void *arg) {
  struct story *story = arg;
  if (story->calls != 1) return BROKEN;
  tram_atomic_defer(tx, notify_later, story, NULL, 0);
  return note_outcome(tx, notified, story);
}

static int defer_and_wait(tram_tx *tx, void *story) {
  tram_atomic_defer(tx, notify_later, story, NULL, 0);
  return wait_for_next(tx, story);
}

TEST(deferred_calls_run_between_the_commit_and_the_sleep) {
  struct story story = story_of(defer_in_the_continuation, TRAM_FOREVER);
  assert_ok(tram_atomic(defer_and_wait, &story));
  assert_true(story.notified);
  assert_int_equal(story.calls, 2);
  tram_release(story.cond);
}

static int halt_and_fail(void *stop) { return !halt_at(stop); }

static int defer_a_failure(tram_tx *tx, void *stop) {
  tram_atomic_defer(tx, halt_and_fail, stop, NULL, 0);
  return 0;
}

TEST(a_waiter_whose_deferred_call_fails_passes_its_notification_on) {
  struct story story = story_of(note_outcome, TRAM_FOREVER);
  struct stop stop = {0};
  struct thread *failing =
      start_atomic(both_calls, (struct call[]){{defer_a_failure, &stop}, {wait_for_next, &story}});
  SPIN_UNTIL(stop.reached);
  struct thread *next = start_sleeper(wait_for_next, &story);
  assert_ok(tram_cond_notify_one(story.cond));
  stop.lifted = true;
  assert_int_equal(finish(failing), TRAM_EDEFERRED);
  assert_ok(finish(next));
  assert_int_equal(story.before, 2);
  assert_int_equal(story.after, 1);
  tram_release(story.cond);
}

/* ---- Where it cannot wait ---- */

static int wait_under_a_timeout(tram_tx *tx UNUSED, void *story) {
  return tram_within(PATIENCE, wait_for_next, story);
}

static int wait_after_a_timed_part(tram_tx *tx, void *story) {
  return tram_within(PATIENCE, do_nothing, NULL) ? BROKEN : wait_for_next(tx, story);
}

TEST(a_wait_that_is_refused_commits_nothing) {
  struct story story = story_of(note_outcome, 0), no_cond = {0};
  struct call wait = {wait_for_next, &story};
  tram_options deadline = {.deadline = tram_now() + PATIENCE};
  assert_int_equal(tram_within(PATIENCE, call_nested, &wait), TRAM_EENCLOSED);
  assert_int_equal(tram_atomic_with(&deadline, wait_for_next, &story), TRAM_EENCLOSED);
  assert_int_equal(tram_atomic(wait_under_a_timeout, &story), TRAM_EENCLOSED);
  assert_int_equal(atomic_read_only(wait_for_next, &story), TRAM_EREADONLY);
  assert_int_equal(tram_atomic(wait_for_next, &no_cond), TRAM_EINVAL);
  assert_int_equal(story.before + story.after + no_cond.before, 0);
  assert_ok(tram_atomic(wait_after_a_timed_part, &story));
  assert_int_equal(story.after, 1);
  tram_release(story.cond);
}

TEST(a_waiter_keeps_the_condition_variable_until_it_is_done) {
  uint64_t objects = tram_stat(TRAM_OBJECTS);
  struct story story = story_of(note_outcome, TRAM_FOREVER);
  struct thread *waiter = start_sleeper(wait_for_next, &story);
  assert_ok(tram_cond_notify_one(story.cond));
  tram_release(story.cond);
  assert_in_range(tram_stat(TRAM_OBJECTS), objects, objects + 1);
  assert_ok(finish(waiter));
  assert_int_equal(tram_stat(TRAM_OBJECTS), objects);
}

RUN_CASES("continuation", CASE(what_came_before_is_committed_while_it_sleeps),
          CASE(the_continuation_is_told_of_a_timeout),
          CASE(a_continuation_that_fails_undoes_only_itself), CASE(a_continuation_reruns_by_itself),
          CASE(a_nested_wait_commits_the_enclosing_bodies_and_skips_their_rest),
          CASE(an_attempt_that_fails_to_commit_leaves_no_waiter),
          CASE(a_continuation_may_wait_again), CASE(a_long_chain_of_waits_does_not_grow_the_stack),
          CASE(a_transaction_does_not_hear_its_own_earlier_notification),
          CASE(deferred_calls_run_between_the_commit_and_the_sleep),
          CASE(a_waiter_whose_deferred_call_fails_passes_its_notification_on),
          CASE(a_wait_that_is_refused_commits_nothing),
          CASE(a_waiter_keeps_the_condition_variable_until_it_is_done))
