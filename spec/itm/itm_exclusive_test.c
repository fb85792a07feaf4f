/* Exclusive blocks beside ordered loops and abort handlers. */
#include "support.h"

#include <tram_itm.h>

enum { ITERATIONS = 256, LOOPS = 10, BLOCKS = 500 };

static _Alignas(64) tram_word words[ITERATIONS];
static _Alignas(64) tram_word count;
static atomic_bool has_ended;
static atomic_int blocks;

UNSAFE static void count_directly(void) { count++; }

APART static int count_exclusively(void *arg UNUSED) {
  __transaction_relaxed { count_directly(); }
  return 0;
}

static int keep_counting(void *arg) {
  while (!has_ended) {
    count_exclusively(arg);
    blocks++;
    tram_sleep(20e-6); /* so that chunks get ahead between two */
  }
  return 0;
}

static int add_one(tram_tx *tx, int64_t i, void *arg UNUSED) { return increment(tx, &words[i]); }

TEST(a_loop_of_any_method_goes_on_beside_them) {
  struct thread *counter = start(keep_counting, NULL);
  tram_word loops = 0;
  for (int method = TRAM_ORDERED_DEFAULT; method <= TRAM_ORDERED_OANCEA; method++) {
    tram_ordered_options options = {.threads = 2, .grain = 4, .method = method};
    for (int enough = blocks + BLOCKS; blocks < enough; loops++)
      assert_ok(tram_ordered_for(0, ITERATIONS - 1, add_one, NULL, &options));
  }
  has_ended = true;
  assert_ok(finish(counter));
  for (int i = 0; i < ITERATIONS; i++) assert_int_equal(words[i], loops);
}

static int note_and_count(tram_tx *tx, int64_t i, void *arg UNUSED) {
  tram_store(tx, &words[i], tram_load(tx, &count));
  for (volatile int step = 0; step < 10000; step++) continue;
  tram_atomic_defer(tx, count_exclusively, NULL, NULL, 0);
  return 0;
}

TEST(an_iteration_sees_what_one_in_an_earlier_deferred_call_wrote) {
  tram_ordered_options options = {.threads = 2, .grain = 1};
  for (int loop = 0; loop < LOOPS; loop++) {
    count = 0;
    assert_ok(tram_ordered_for(0, ITERATIONS - 1, note_and_count, NULL, &options));
    for (int i = 0; i < ITERATIONS; i++) assert_int_equal(words[i], i);
  }
}

static void look(void *seen) { *(tram_word *)seen = count; }

static int write_and_fail(tram_tx *tx, void *seen) {
  __transaction_atomic { count = 1; }
  tram_on_abort(tx, look, seen);
  return 1;
}

TEST(an_abort_handler_runs_after_a_blocks_writes_are_undone) {
  tram_word seen = 2;
  count = 0;
  assert_int_equal(tram_atomic(write_and_fail, &seen), 1);
  assert_int_equal(seen, 0);
}

RUN_CASES("itm exclusive", CASE(a_loop_of_any_method_goes_on_beside_them),
          CASE(an_iteration_sees_what_one_in_an_earlier_deferred_call_wrote),
          CASE(an_abort_handler_runs_after_a_blocks_writes_are_undone))
