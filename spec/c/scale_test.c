/* No limit on a transaction's size or on threads. At these sizes a quadratic algorithm would not
 * finish before the watchdog. */
#include "support.h"

/* A sanitizer multiplies the cost of memory, and finds as much in a tenth of it. */
#if defined __SANITIZE_THREAD__ || defined __SANITIZE_ADDRESS__
enum { WORDS = 100 * 1000 };
#else
enum { WORDS = 1000 * 1000 };
#endif

enum { THREADS = 1100 };

static tram_word words[WORDS];

static int clear_words(void **state) {
  memset(words, 0, sizeof words);
  return start_watchdog(state);
}

#define BIG_CASE(name) cmocka_unit_test_setup(name, clear_words)

static size_t count_wrong(tram_word factor) {
  size_t wrong = 0;
  for (size_t i = 0; i < WORDS; i++) wrong += words[i] != factor * i;
  return wrong;
}

static int add_indices(tram_tx *tx, void *arg UNUSED) {
  for (size_t i = 0; i < WORDS; i++) add(tx, &words[i], i);
  return 0;
}

static int add_indices_twice(tram_tx *tx, void *arg) {
  add_indices(tx, arg);
  return add_indices(tx, arg);
}

TEST(a_million_reads_and_writes_commit) {
  assert_ok(tram_atomic(add_indices_twice, NULL));
  assert_int_equal(count_wrong(2), 0);
}

static int add_indices_and_refuse(tram_tx *tx, void *arg) {
  add_indices(tx, arg);
  return REFUSED;
}

static int overwrite_in_a_failed_part(tram_tx *tx, void *arg) {
  add_indices(tx, arg);
  return tram_atomic(add_indices_and_refuse, arg) == REFUSED ? 0 : BROKEN;
}

TEST(a_million_nested_overwrites_are_undone) {
  assert_ok(tram_atomic(overwrite_in_a_failed_part, NULL));
  assert_int_equal(count_wrong(1), 0);
}

static int fail_a_part_after_each_write(tram_tx *tx, void *arg UNUSED) {
  for (size_t i = 0; i + 1 < WORDS; i += 2) {
    tram_store(tx, &words[i], i);
    if (tram_atomic(increment_and_refuse, &words[i + 1]) != REFUSED) return BROKEN;
    add(tx, &words[i + 1], i + 1);
  }
  return 0;
}

TEST(half_a_million_small_parts_are_undone) {
  assert_ok(tram_atomic(fail_a_part_after_each_write, NULL));
  assert_int_equal(count_wrong(1), 0);
}

static int await_any(tram_tx *tx, void *arg UNUSED) {
  for (size_t i = 0; i < WORDS; i++)
    if (tram_load(tx, &words[i])) return 0;
  tram_retry(tx);
}

TEST(a_transaction_can_sleep_on_a_million_words) {
  struct thread *sleeper = start_sleeper(await_any, NULL);
  assert_ok(tram_atomic(increment, &words[WORDS - 1]));
  assert_ok(finish(sleeper));
}

/* Words a large power of two apart collide in any table that is indexed by address. */
static int increment_strided(tram_tx *tx, void *block) {
  for (size_t i = 0; i < 8; i++) add(tx, (tram_word *)block + (i << 20), i);
  return 0;
}

TEST(words_that_share_a_lock_stay_distinct) {
  tram_word *block = calloc((size_t)8 << 20, sizeof *block);
  assert_ok(tram_atomic(increment_strided, block));
  assert_ok(tram_atomic(increment_strided, block));
  for (size_t i = 0; i < 8; i++) assert_int_equal(block[i << 20], 2 * i);
  free(block);
}

struct turnstile {
  tram_word open, gap[32], passed;
};

static int pass_once_open(tram_tx *tx, void *arg) {
  struct turnstile *turnstile = arg;
  await_nonzero(tx, &turnstile->open);
  return increment(tx, &turnstile->passed);
}

TEST(over_a_thousand_threads_sleep_and_commit_at_once) {
  static struct thread *threads[THREADS];
  struct turnstile turnstile = {0};
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  for (size_t i = 0; i < THREADS; i++) threads[i] = start_atomic(pass_once_open, &turnstile);
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) - sleeps >= THREADS);
  assert_ok(tram_atomic(increment, &turnstile.open));
  assert_int_equal(count_failures(threads, THREADS), 0);
  assert_int_equal(turnstile.passed, THREADS);
}

TEST(threads_that_have_ended_are_still_counted_and_never_waited_for) {
  tram_word word = 0;
  uint64_t commits = tram_stat(TRAM_COMMITS);
  for (int i = 0; i < 300; i++) assert_ok(finish(start_atomic(increment, &word)));
  assert_int_equal(word, 300);
  assert_int_equal(tram_stat(TRAM_COMMITS) - commits, 300);
}

RUN_CASES("scale", BIG_CASE(a_million_reads_and_writes_commit),
          BIG_CASE(a_million_nested_overwrites_are_undone),
          BIG_CASE(half_a_million_small_parts_are_undone),
          BIG_CASE(a_transaction_can_sleep_on_a_million_words),
          CASE(words_that_share_a_lock_stay_distinct),
          CASE(over_a_thousand_threads_sleep_and_commit_at_once),
          CASE(threads_that_have_ended_are_still_counted_and_never_waited_for))
