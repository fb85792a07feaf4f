/* tram_restart, tram_cancel and tram_on_abort, and blocks with options. */
#include "support.h"

/* ---- Restarting ---- */

struct restarter {
  tram_word word;
  int left;
};

static int restart_some(tram_tx *tx, void *arg) {
  struct restarter *restarter = arg;
  leave_hardware();
  add(tx, &restarter->word, 1);
  if (restarter->left-- > 0) tram_restart(tx);
  return 0;
}

TEST(a_restart_undoes_the_whole_attempt_and_is_no_conflict) {
  struct restarter restarter = {0, 100};
  struct call inner = {restart_some, &restarter};
  struct call calls[] = {{increment, &restarter.word}, {call_nested, &inner}};
  uint64_t aborts = tram_stat(TRAM_ABORTS);
  assert_ok(tram_or_else(both_calls, calls, increment_and_refuse, &restarter.word));
  assert_int_equal(restarter.word, 2);
  assert_true(restarter.left < 0);
  assert_int_equal(tram_stat(TRAM_ABORTS), aborts);
}

static atomic_int spins;

static int spin_until_set(tram_tx *tx, void *word) {
  leave_hardware();
  spins++;
  if (!tram_load(tx, word)) tram_restart(tx);
  return 0;
}

TEST(a_body_that_keeps_restarting_holds_no_writer_off) {
  tram_word word = 0;
  struct thread *spinner = start_atomic(spin_until_set, &word);
  SPIN_UNTIL(spins > 1000);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(spinner));
}

static int restart_irrevocably(tram_tx *tx, void *word) {
  tram_irrevocable(tx);
  add(tx, word, 1);
  tram_restart(tx);
}

TEST(an_irrevocable_body_cannot_restart) {
  tram_word word = 0;
  assert_int_equal(tram_atomic(restart_irrevocably, &word), TRAM_EIRREVOCABLE);
  assert_int_equal(word, 0);
}

/* ---- Cancelling ---- */

struct cancelling {
  tram_word inner, outer;
  int result, seen;
};

static int cancel_body(tram_tx *tx, void *arg) {
  struct cancelling *run = arg;
  add(tx, &run->inner, 1);
  tram_cancel(tx, run->result);
}

static int cancel_block(struct cancelling *run) {
  int status;
  TRAM_BEGIN_STATUS(tx, &status)
    cancel_body(tx, run);
  TRAM_END
  return status;
}

static int cancel_nested(tram_tx *tx, void *arg) {
  struct cancelling *run = arg;
  add(tx, &run->outer, 1);
  run->seen = tram_atomic(cancel_body, run);
  if (cancel_block(run) != run->seen) return BROKEN;
  add(tx, &run->outer, 1);
  return 0;
}

TEST(a_cancel_undoes_the_innermost_body_or_block_which_gives_its_result) {
  const int results[] = {1, 2, 3, 1000, TRAM_ETIMEOUT, 0};
  for (size_t i = 0; i < COUNT(results); i++) {
    struct cancelling run = {.result = results[i]};
    int expected = results[i] ? results[i] : TRAM_EINVAL;
    assert_int_equal(tram_atomic(cancel_body, &run), expected);
    assert_int_equal(cancel_block(&run), expected);
    assert_int_equal(tram_or_else(cancel_body, &run, increment, &run.inner), expected);
    assert_ok(tram_atomic(cancel_nested, &run));
    assert_int_equal(run.seen, expected);
    assert_int_equal(run.inner, 0);
    assert_int_equal(run.outer, 2);
  }
}

TEST(a_block_with_no_status_just_ends_when_it_is_cancelled) {
  static struct cancelling run = {.result = REFUSED};
  TRAM_BEGIN(tx)
    cancel_body(tx, &run);
  TRAM_END
  assert_int_equal(run.inner, 0);
}

static int cancel_at_500(tram_tx *tx, int64_t i, void *word) {
  static _Thread_local int visits;
  add(tx, word, 1);
  if (++visits % 7 == 0) tram_restart(tx);
  if (i == 500) tram_cancel(tx, REFUSED);
  return 0;
}

TEST(an_iteration_of_an_ordered_loop_can_restart_and_cancel) {
  tram_word word = 0;
  tram_ordered_options options = {.threads = 3, .grain = 2};
  assert_int_equal(tram_ordered_for(0, 999, cancel_at_500, &word, &options), REFUSED);
  assert_int_equal(word, 500);
}

/* ---- Abort handlers ---- */

static char trail[32];

static void note(void *letter) { trail[strlen(trail)] = *(char *)letter; }

static int note_if_undone(tram_tx *tx, void *letters) {
  for (char *letter = letters; *letter; letter++) tram_on_abort(tx, note, letter);
  return 0;
}

static int undo_a_part(tram_tx *tx, void *result) {
  leave_hardware();
  memset(trail, 0, sizeof trail);
  note_if_undone(tx, "a");
  tram_atomic(note_if_undone, "b");
  tram_atomic(call_and_refuse, &(struct call){note_if_undone, "cd"});
  tram_or_else(call_and_block, &(struct call){note_if_undone, "e"}, note_if_undone, "f");
  note("-");
  return *(int *)result;
}

TEST(handlers_run_newest_first_as_soon_as_their_part_is_undone) {
  assert_ok(tram_atomic(undo_a_part, &(int){0}));
  assert_string_equal(trail, "dce-");
  assert_int_equal(tram_atomic(undo_a_part, &(int){REFUSED}), REFUSED);
  assert_string_equal(trail, "dce-fba");
}

static atomic_int held;

static void let_go(void *arg UNUSED) { held--; }

static int hold_and_decrement(tram_tx *tx, void *word) {
  leave_hardware();
  held++;
  tram_on_abort(tx, let_go, NULL);
  return decrement(tx, word);
}

TEST(handlers_run_before_a_sleep_and_after_each_conflict) {
  tram_word word = 0;
  struct thread *sleeper = start_sleeper(hold_and_decrement, &word);
  assert_int_equal(held, 0);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper));
  assert_int_equal(held, 1);

  struct thread *threads[CROWD];
  word = CROWD;
  for (size_t i = 0; i < CROWD; i++) threads[i] = start_atomic(hold_and_decrement, &word);
  assert_int_equal(count_failures(threads, CROWD), 0);
  assert_int_equal(held, 1 + CROWD);
}

static void transact(void *result) { *(int *)result = tram_atomic(do_nothing, NULL); }

static int refuse_with_handler(tram_tx *tx, void *result) {
  tram_on_abort(tx, result ? transact : NULL, result);
  return REFUSED;
}

TEST(a_handler_cannot_be_null_or_run_a_transaction) {
  int result = 0;
  assert_int_equal(tram_atomic(refuse_with_handler, NULL), TRAM_EINVAL);
  assert_int_equal(tram_atomic(refuse_with_handler, &result), REFUSED);
  assert_int_equal(result, TRAM_EENCLOSED);
}

/* ---- Blocks with options ---- */

static int block_with(const tram_options *options, tram_body *body, void *arg) {
  int status;
  TRAM_BEGIN_WITH(tx, options, &status)
    body(tx, arg);
  TRAM_END
  return status;
}

static int time_out_inside(tram_tx *tx, void *arg) {
  static double deadline;
  if (deadline == 0) deadline = tram_now() + BRIEF;
  add(tx, arg, 10);
  int status = block_with(&(tram_options){.deadline = deadline}, increment_and_block, arg);
  return status == TRAM_ETIMEOUT ? 0 : BROKEN;
}

TEST(a_block_heeds_its_flags_and_its_deadline) {
  tram_word word = 0;
  double deadline = tram_now() + BRIEF;
  assert_int_equal(block_with(&(tram_options){.deadline = deadline}, increment_and_block, &word),
                   TRAM_ETIMEOUT);
  assert_true(tram_now() >= deadline);
  assert_int_equal(block_with(&(tram_options){.flags = TRAM_READ_ONLY}, increment, &word),
                   TRAM_EREADONLY);
  assert_int_equal(block_with(&(tram_options){.flags = 64}, increment, &word), TRAM_EINVAL);
  assert_int_equal(block_with(&(tram_options){.deadline = NAN}, increment, &word), TRAM_EINVAL);
  assert_int_equal(word, 0);
  assert_ok(block_with(NULL, increment, &word));
  assert_ok(block_with(&(tram_options){TRAM_NO_PRIVATIZE, deadline}, increment, &word));
  assert_ok(tram_atomic(time_out_inside, &word));
  assert_int_equal(word, 12);
}

RUN_CASES("undo", CASE(a_restart_undoes_the_whole_attempt_and_is_no_conflict),
          CASE(a_body_that_keeps_restarting_holds_no_writer_off),
          CASE(an_irrevocable_body_cannot_restart),
          CASE(a_cancel_undoes_the_innermost_body_or_block_which_gives_its_result),
          CASE(a_block_with_no_status_just_ends_when_it_is_cancelled),
          CASE(an_iteration_of_an_ordered_loop_can_restart_and_cancel),
          CASE(handlers_run_newest_first_as_soon_as_their_part_is_undone),
          CASE(handlers_run_before_a_sleep_and_after_each_conflict),
          CASE(a_handler_cannot_be_null_or_run_a_transaction),
          CASE(a_block_heeds_its_flags_and_its_deadline))
