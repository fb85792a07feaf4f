/* Atomic and relaxed blocks, in a program that knows nothing of tram_itm.h. */
#include "support.h"

tram_word a, b;

/* ---- A lone thread. These come first, since a second thread ends that state for good. ---- */

static char trail[16];

static void note(void *letter) { trail[strlen(trail)] = *(char *)letter; }

SAFE static void act(char *letters, bool cancels) {
  __transaction_atomic {
    a++;
    _ITM_addUserCommitAction(note, 1, letters);
    _ITM_addUserUndoAction(note, letters + 1);
    if (cancels) __transaction_cancel;
  }
}

TEST(commit_actions_follow_the_outermost_commit_and_undo_actions_each_undoing) {
  for (int round = 0; round < 2; round++) { /* the second starts with no transaction */
    a = 0;
    memset(trail, 0, sizeof trail);
    __transaction_atomic {
      act("Aa", false);
      act("Bb", true);
      act("Cc", false);
    }
    assert_string_equal(trail, is_under_chaos() ? "bcabAC" : "bAC");
    assert_int_equal(a, 2);
  }
}

static atomic_bool has_started;

static int read_a(tram_tx *tx, void *arg UNUSED) { return (int)tram_load(tx, &a); }

static int start_and_read(void *arg UNUSED) {
  has_started = true;
  return tram_atomic(read_a, NULL);
}

static struct thread *second;

PURE static void start_second_thread(void) {
  if (second) return;
  second = start(start_and_read, NULL);
  SPIN_UNTIL(has_started);
  for (int i = 0; i < 1000; i++) sched_yield(); /* a correct run does not need this */
}

TEST(a_second_thread_never_sees_the_middle_of_a_lone_block) {
  a = 10;
  __transaction_atomic {
    a++;
    start_second_thread();
    a++;
  }
  int seen = finish(second);
  assert_true(seen == 10 || seen == 12);
}

/* ---- Nesting and cancelling ---- */

SAFE static uint64_t nested_id(void) {
  __transaction_atomic {
    b++;
    if (!yes()) __transaction_cancel;
    return _ITM_getTransactionId();
  }
  return 0;
}

APART static uint64_t agreed_id(void) {
  __transaction_atomic { return nested_id() == _ITM_getTransactionId() ? nested_id() : 0; }
}

TEST(a_transaction_has_one_id_of_its_own) {
  uint64_t first = agreed_id();
  assert_true(first > 1 && agreed_id() > first);
  assert_int_equal(_ITM_getTransactionId(), 1);
  assert_int_equal(_ITM_inTransaction(), OUTSIDE);
}

SAFE static void descend(int depth, int cancels_at) {
  __transaction_atomic {
    a++;
    if (depth < 200) descend(depth + 1, cancels_at);
    if (depth == cancels_at) __transaction_cancel;
  }
}

TEST(a_cancel_undoes_its_own_block_at_any_depth) {
  for (int at = 0; at <= 201; at += 67) {
    a = 0;
    descend(0, at);
    assert_int_equal(a, at);
  }
}

APART __attribute__((transaction_may_cancel_outer)) static void give_up(void) {
  __transaction_atomic {
    b++;
    if (!yes()) __transaction_cancel;
    if (yes()) __transaction_cancel [[outer]];
  }
}

TEST(an_outer_cancel_undoes_them_all) {
  a = b = 0;
  __transaction_atomic [[outer]] {
    a++;
    give_up();
    a++;
  }
  assert_int_equal(a + b, 0);
}

static int attempts;

PURE static void conflict_thrice(void) {
  if (attempts++ < 3) elsewhere(increment, &a);
}

APART static double mix(double x, long n) {
  double y = x * 3;
  long m = n * 7;
  __transaction_atomic {
    y += (double)a;
    m += (long)a;
    conflict_thrice();
    descend(190, -1);
  }
  return x + y + (double)(n + m);
}

TEST(a_rerun_starts_from_the_same_local_variables) {
  if (strcmp(tram_engine(), "norec") == 0) skip(); /* no other commit can come into the block */
  a = 0;
  assert_true(mix(yes() ? 0.5 : 0, yes() ? 2 : 0) == 24);
  assert_int_equal(a, 14);
}

/* ---- Irrevocable blocks ---- */

static atomic_int runs;

UNSAFE static void move_directly(void) {
  runs++;
  a--;
  if (runs % 16 == 0) sched_yield();
  b++;
}

APART static int move(int way) {
  if (way == 0) {
    __transaction_relaxed { move_directly(); }
  } else {
    __transaction_relaxed {
      a -= 2;
      if (way == 1) move_directly();
      b += 2;
    }
  }
  __transaction_atomic { return a + b != 0; }
}

static int check_sum(tram_tx *tx, void *arg UNUSED) {
  if (tram_load(tx, &a) + tram_load(tx, &b)) abort();
  return 0;
}

static int move_often(void *arg UNUSED) {
  for (int i = 0; i < 900; i++)
    if (move(i % 3) || tram_atomic(check_sum, NULL)) return BROKEN;
  return 0;
}

TEST(code_without_barriers_runs_once_and_nobody_sees_its_middle) {
  a = b = 0;
  assert_ok(run_crowd(move_often, NULL));
  assert_int_equal(runs, CROWD * 600);
  assert_int_equal(b, CROWD * 1800);
}

TEST(an_irrevocable_block_wakes_a_sleeper) {
  a = b = 0;
  struct thread *retrying = start_sleeper(await_nonzero, &b);
  struct thread *awaiting = start_sleeper(await_word, &b);
  move(0);
  assert_ok(finish(retrying) || finish(awaiting));
}

static int block_on_nothing(tram_tx *tx, void *arg UNUSED) {
  tram_load(tx, &a);
  tram_await(tx, NULL, 0);
}

TEST(a_wait_for_nothing_is_still_refused) {
  assert_int_equal(tram_atomic(block_on_nothing, NULL), TRAM_ENOWAKE);
}

UNSAFE static void use_tram_and_blocks(void) {
  a++;
  tram_atomic(increment, &a);
  tram_atomic(increment_and_refuse, &a);
  descend(198, 200);
  b = a * _ITM_inTransaction();
}

static int relax_in_a_body(tram_tx *tx, void *arg UNUSED) {
  add(tx, &a, 1);
  __transaction_relaxed { use_tram_and_blocks(); }
  add(tx, &a, 1);
  return 0;
}

TEST(bodies_and_blocks_nest_in_an_irrevocable_block_and_round_it) {
  a = 0;
  __transaction_relaxed { use_tram_and_blocks(); }
  assert_int_equal(b, 4 * IRREVOCABLE);
  assert_ok(tram_atomic(relax_in_a_body, NULL));
  assert_int_equal(a, 10);
  assert_int_equal(b, 9 * IRREVOCABLE);
}

static int relax_in_an_iteration(tram_tx *tx UNUSED, int64_t i, void *arg UNUSED) {
  return move(i % 50 ? 2 : 1);
}

TEST(blocks_run_in_an_ordered_loop) {
  a = b = 0;
  assert_ok(tram_ordered_for(0, 499, relax_in_an_iteration, NULL,
                             &(tram_ordered_options){.threads = 3, .grain = 2}));
  assert_int_equal(b, 1010);
}

static int descend_in_a_body(tram_tx *tx UNUSED, void *result) {
  descend(198, -1);
  return *(int *)result;
}

TEST(a_block_is_undone_with_its_body_and_its_failure_is_the_bodys) {
  a = 0;
  assert_int_equal(tram_atomic(descend_in_a_body, &(int){REFUSED}), REFUSED);
  assert_int_equal(atomic_read_only(descend_in_a_body, &(int){0}), TRAM_EREADONLY);
  assert_int_equal(a, 0);
}

SAFE static void add_one(tram_word *word) {
  __transaction_atomic { ++*word; }
}

TEST(the_frame_that_has_a_block_of_tram_h_is_shared_memory) {
  tram_word word = 0, *lowest = __builtin_alloca(yes() * sizeof *lowest);
  *lowest = 0;
  TRAM_BEGIN(tx)
    add_one(&word);
    add_one(lowest);
    tram_cancel(tx, REFUSED);
  TRAM_END
  assert_true(word == 0 && *lowest == 0);
}

static int exit_in_a_block(void *arg UNUSED) {
  tram_word word = 0;
  __transaction_relaxed {
    add_one(&word);
    if (yes()) pthread_exit(NULL);
  }
  return 0;
}

static void end_a_thread_in_a_block(void) { finish(start(exit_in_a_block, NULL)); }

TEST(a_thread_that_ends_in_a_block_is_named) {
#ifdef __EXCEPTIONS
  skip(); /* the block commits */
#endif
  assert_true(dies_saying(end_a_thread_in_a_block, "a thread ended inside a block"));
}

/* ---- Calls through pointers ---- */

SAFE static void has_a_clone(void) { a = (tram_word)_ITM_inTransaction(); }
UNSAFE static void has_none(void) { a = (tram_word)_ITM_inTransaction(); }

void (*any_function)(void);
void (*safe_function)(void) __attribute__((transaction_safe));

APART static tram_word call_any(void (*function)(void)) {
  any_function = function;
  __transaction_relaxed { any_function(); }
  return a;
}

APART static void call_safely(void) {
  __transaction_atomic {
    safe_function();
    if (yes()) __transaction_cancel;
  }
}

TEST(a_call_through_a_pointer_finds_the_clone_or_goes_irrevocable) {
  assert_int_equal(call_any((void (*)(void))has_a_clone), REVOCABLE);
  assert_int_equal(call_any(has_none), IRREVOCABLE);
  a = 9;
  safe_function = has_a_clone;
  call_safely();
  assert_int_equal(a, 9);
  safe_function = (__typeof__(safe_function))has_none;
  assert_true(dies_saying(call_safely, "not compiled as transaction_safe"));
}

RUN_CASES("itm block",
          CASE(commit_actions_follow_the_outermost_commit_and_undo_actions_each_undoing),
          CASE(a_second_thread_never_sees_the_middle_of_a_lone_block),
          CASE(a_transaction_has_one_id_of_its_own),
          CASE(a_cancel_undoes_its_own_block_at_any_depth), CASE(an_outer_cancel_undoes_them_all),
          CASE(a_rerun_starts_from_the_same_local_variables),
          CASE(code_without_barriers_runs_once_and_nobody_sees_its_middle),
          CASE(an_irrevocable_block_wakes_a_sleeper), CASE(a_wait_for_nothing_is_still_refused),
          CASE(bodies_and_blocks_nest_in_an_irrevocable_block_and_round_it),
          CASE(blocks_run_in_an_ordered_loop),
          CASE(a_block_is_undone_with_its_body_and_its_failure_is_the_bodys),
          CASE(the_frame_that_has_a_block_of_tram_h_is_shared_memory),
          CASE(a_thread_that_ends_in_a_block_is_named),
          CASE(a_call_through_a_pointer_finds_the_clone_or_goes_irrevocable))
