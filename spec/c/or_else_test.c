/* Choice between blocking branches. */
#include "support.h"

TEST(the_first_branch_wins_if_it_does_not_block) {
  tram_word first = 1, second = 1;
  assert_ok(tram_or_else(decrement, &first, decrement, &second));
  assert_int_equal(first, 0);
  assert_int_equal(second, 1);
}

TEST(a_blocked_branch_is_undone_before_the_next_runs) {
  tram_word word = 0;
  assert_ok(tram_or_else(increment_and_block, &word, increment, &word));
  assert_int_equal(word, 1);
}

TEST(a_failure_is_a_result_and_not_a_reason_to_go_on) {
  tram_word first = 0, second = 0;
  assert_int_equal(tram_or_else(increment_and_refuse, &first, increment, &second), REFUSED);
  assert_int_equal(tram_or_else(decrement, &first, increment_and_refuse, &second), REFUSED);
  assert_int_equal(first, 0);
  assert_int_equal(second, 0);
}

static int write_around_a_choice(tram_tx *tx, void *word) {
  add(tx, word, 10);
  int result = tram_or_else(increment_and_block, word, increment, word);
  add(tx, word, 100);
  return result;
}

TEST(the_enclosing_writes_survive_a_blocked_branch) {
  tram_word word = 0;
  assert_ok(tram_atomic(write_around_a_choice, &word));
  assert_int_equal(word, 111);
}

enum { BRANCHES = 50 };

struct choices {
  tram_word *words;
  size_t count;
};

static int decrement_any(tram_tx *tx, void *arg) {
  struct choices *choices = arg;
  if (choices->count == 1) return decrement(tx, choices->words);
  struct choices rest = {choices->words + 1, choices->count - 1};
  return tram_or_else(decrement, choices->words, decrement_any, &rest);
}

TEST(when_all_block_a_change_to_any_wakes) {
  tram_word words[BRANCHES] = {0};
  struct choices choices = {words, BRANCHES};
  for (size_t i = 0; i < BRANCHES; i++) {
    struct thread *sleeper = start_sleeper(decrement_any, &choices);
    assert_ok(tram_atomic(increment, &words[i]));
    assert_ok(finish(sleeper));
    assert_int_equal(words[i], 0);
  }
}

struct pair {
  tram_word x, gap[32], y;
  int attempts;
};

static int decrement_x_or_y(tram_tx *tx UNUSED, void *arg) {
  struct pair *pair = arg;
  return tram_or_else(decrement, &pair->x, decrement, &pair->y);
}

TEST(a_choice_that_blocks_passes_to_the_enclosing_choice) {
  struct pair pair = {0};
  tram_word fallback = 0;
  assert_ok(tram_or_else(decrement_x_or_y, &pair, increment, &fallback));
  assert_int_equal(fallback, 1);
}

static int choose_then_block(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_or_else(do_nothing, NULL, increment, &pair->y);
  return await_nonzero(tx, &pair->y);
}

TEST(a_later_block_does_not_go_back_for_the_other_branch) {
  struct pair pair = {0};
  assert_int_equal(tram_within(0, choose_then_block, &pair), TRAM_ETIMEOUT);
  assert_int_equal(pair.y, 0);
}

static int increment_y_after_x_changes(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  if (++pair->attempts == 1) elsewhere(increment, &pair->x);
  return increment(tx, &pair->y);
}

TEST(the_second_branch_commits_only_if_the_first_would_still_block) {
  struct pair pair = {0};
  assert_ok(tram_or_else(decrement, &pair.x, increment_y_after_x_changes, &pair));
  assert_int_equal(pair.x, 0);
  assert_int_equal(pair.y, 0);
}

static int conflict_on_x(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_load(tx, &pair->x);
  if (++pair->attempts == 1) elsewhere(increment, &pair->x);
  return increment(tx, &pair->x);
}

static int count_run(tram_tx *tx UNUSED, void *runs) {
  ++*(int *)runs;
  return 0;
}

TEST(a_conflict_is_not_mistaken_for_a_block) {
  struct pair pair = {0};
  int second_runs = 0;
  assert_ok(tram_or_else(conflict_on_x, &pair, count_run, &second_runs));
  assert_int_equal(pair.x, 2);
  assert_int_equal(second_runs, 0);
}

RUN_CASES("or_else", CASE(the_first_branch_wins_if_it_does_not_block),
          CASE(a_blocked_branch_is_undone_before_the_next_runs),
          CASE(a_failure_is_a_result_and_not_a_reason_to_go_on),
          CASE(the_enclosing_writes_survive_a_blocked_branch),
          CASE(when_all_block_a_change_to_any_wakes),
          CASE(a_choice_that_blocks_passes_to_the_enclosing_choice),
          CASE(a_later_block_does_not_go_back_for_the_other_branch),
          CASE(the_second_branch_commits_only_if_the_first_would_still_block),
          CASE(a_conflict_is_not_mistaken_for_a_block))
