/* A thread that comes to another's cache line, at whatever moment, makes neither run again. */
#include "lines.h"

enum { ROUNDS = 200 };

struct pair {
  tram_word *words;
  _Atomic tram_word commits;
  atomic_bool is_over;
};

static int increment_some(tram_tx *tx, void *words) {
  for (int i = NEXT_WORD; i < 8; i++) add(tx, (tram_word *)words + i, 1);
  return 0;
}

static int keep_incrementing(void *arg) {
  struct pair *pair = arg;
  for (; !pair->is_over; pair->commits++) {
    if (tram_atomic(increment_some, pair->words)) return BROKEN;
    if (pair->commits % 256 == 255) sched_yield();
  }
  return 0;
}

TEST(coming_to_a_line_while_its_owner_commits_is_no_conflict) {
  static tram_word common;
  assert_ok(elsewhere(rewrite, &common));
  uint64_t aborts = tram_stat(TRAM_ABORTS);
  for (int round = 0; round < ROUNDS; round++) {
    struct pair pair = {.words = fresh_lines(1)->words};
    struct thread *owner = start(keep_incrementing, &pair);
    SPIN_UNTIL(pair.commits);
    if (round % 2) assert_ok(tram_atomic(increment, &common)); /* it waits for the owner */
    assert_ok(tram_atomic(increment, pair.words));
    pair.is_over = true;
    assert_ok(finish(owner));
    assert_int_equal(pair.words[0], 1);
    assert_int_equal(pair.words[7], pair.commits);
  }
  assert_int_equal(tram_stat(TRAM_ABORTS), aborts);
}

static int be_visited_once(tram_tx *tx, void *words) {
  static bool was_visited;
  leave_hardware();
  add(tx, words, 1);
  if (!was_visited) elsewhere(increment, (tram_word *)words + NEXT_WORD);
  was_visited = true;
  return 0;
}

/* Under chaos, that is in the dry run. */
TEST(nor_is_coming_just_before_the_first_run_ends) {
  uint64_t aborts = tram_stat(TRAM_ABORTS);
  assert_ok(finish(start_atomic(be_visited_once, fresh_lines(1)->words)));
  assert_int_equal(tram_stat(TRAM_ABORTS), aborts);
}

RUN_CASES("neighbours", CASE(coming_to_a_line_while_its_owner_commits_is_no_conflict),
          CASE(nor_is_coming_just_before_the_first_run_ends))
