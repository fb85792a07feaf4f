/* One transaction at a time: commit, undo, results and errors. */
#include "support.h"

TEST(commits_its_writes) {
  tram_word word = 41;
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(word, 42);
}

static int increment_thrice(tram_tx *tx, void *word) {
  for (int i = 0; i < 3; i++) add(tx, word, 1);
  return 0;
}

TEST(reads_its_own_writes) {
  tram_word word = 0;
  assert_ok(tram_atomic(increment_thrice, &word));
  assert_int_equal(word, 3);
}

TEST(sees_plain_stores_made_between_transactions) {
  tram_word word = 0;
  assert_ok(tram_atomic(increment, &word));
  word = 100;
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(word, 101);
}

struct outcome {
  tram_word word;
  int result, runs;
};

static int write_and_return(tram_tx *tx, void *arg) {
  leave_hardware();
  struct outcome *outcome = arg;
  outcome->runs++;
  tram_store(tx, &outcome->word, 1);
  return outcome->result;
}

/* Tram's own codes are here because a body may pass one on. */
TEST(any_nonzero_result_undoes_and_is_returned) {
  const int results[] = {1,           2,           INT32_MAX,      TRAM_ETIMEOUT, TRAM_ECLOSED,
                         TRAM_ENOMEM, TRAM_EINVAL, TRAM_EREADONLY, TRAM_ENOWAKE};
  for (size_t i = 0; i < COUNT(results); i++) {
    struct outcome outcome = {.result = results[i]};
    assert_int_equal(tram_atomic(write_and_return, &outcome), results[i]);
    assert_int_equal(outcome.runs, runs_for(1));
    assert_int_equal(outcome.word, 0);
  }
}

TEST(an_undone_write_does_not_reach_the_next_transaction) {
  tram_word word = 0, other = 0;
  assert_int_equal(tram_atomic(increment_and_refuse, &word), REFUSED);
  assert_ok(tram_atomic(increment, &other));
  assert_int_equal(word, 0);
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(word, 1);
}

TEST(refuses_a_null_body) {
  tram_word word = 0;
  assert_int_equal(tram_atomic(NULL, NULL), TRAM_EINVAL);
  assert_int_equal(tram_atomic_with(NULL, NULL, NULL), TRAM_EINVAL);
  assert_int_equal(tram_within(1, NULL, NULL), TRAM_EINVAL);
  assert_int_equal(tram_or_else(NULL, NULL, increment, &word), TRAM_EINVAL);
  assert_int_equal(tram_or_else(increment, &word, NULL, NULL), TRAM_EINVAL);
  assert_int_equal(word, 0);
}

TEST(each_error_has_a_sentence_of_its_own) {
  for (int error = TRAM_EUNWIND; error < 0; error++) {
    assert_true(strlen(tram_strerror(error)) > 0);
    for (int other = error + 1; other <= 1; other++)
      assert_string_not_equal(tram_strerror(error), tram_strerror(other));
  }
  assert_non_null(tram_strerror(INT32_MIN));
  assert_non_null(tram_strerror(INT32_MAX));
}

static int increment_nested(tram_tx *tx UNUSED, void *word) { return tram_atomic(increment, word); }

TEST(counts_outermost_commits_of_all_threads) {
  tram_word word = 0;
  uint64_t commits = tram_stat(TRAM_COMMITS), aborts = tram_stat(TRAM_ABORTS);
  assert_ok(tram_atomic(increment_nested, &word));
  assert_ok(tram_atomic(await_nonzero, &word));
  assert_ok(elsewhere(increment, &word));
  assert_int_equal(tram_atomic(increment_and_refuse, &word), REFUSED);
  assert_int_equal(tram_stat(TRAM_COMMITS) - commits, 3);
  assert_int_equal(tram_stat(TRAM_ABORTS) - aborts, 0);
}

TEST(an_unknown_counter_is_zero) { assert_int_equal(tram_stat((enum tram_counter)1000), 0); }

RUN_CASES("atomic", CASE(commits_its_writes), CASE(reads_its_own_writes),
          CASE(sees_plain_stores_made_between_transactions),
          CASE(any_nonzero_result_undoes_and_is_returned),
          CASE(an_undone_write_does_not_reach_the_next_transaction), CASE(refuses_a_null_body),
          CASE(each_error_has_a_sentence_of_its_own), CASE(counts_outermost_commits_of_all_threads),
          CASE(an_unknown_counter_is_zero))
