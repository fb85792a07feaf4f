/* tram_itm.h: waiting, deferred calls and Tram's objects, in blocks. */
#include "support.h"

#include <errno.h>
#include <tram_itm.h>

tram_word level, other, done;
static atomic_int attempts;

PURE static void count_attempt(void) { attempts++; }

APART static void set(tram_word *word, tram_word value) {
  __transaction_atomic { *word = value; }
}

/* ---- Retry, Await and WaitPred ---- */

enum way { RETRY, AWAIT, WAIT_PRED };

SAFE static int has_reached(const void *least) { return level >= *(const tram_word *)least; }

APART static int wait_for_three(void *arg) {
  enum way way = *(enum way *)arg;
  __transaction_atomic {
    count_attempt();
    done += 1 + other;
    tram_word least = 3;
    tram_span span = {&level, sizeof level};
    if (way == WAIT_PRED) tram_itm_wait_pred(has_reached, &least, sizeof least);
    if (way == AWAIT && level < least) tram_itm_await(&span, 1);
    if (way == RETRY && level < least) tram_itm_retry();
  }
  return 0;
}

static struct thread *start_waiting(enum way *way) {
  level = other = done = attempts = 0;
  return start_until_asleep(wait_for_three, way);
}

TEST(retry_undoes_the_block_and_sleeps) {
  enum way way = RETRY;
  struct thread *waiter = start_waiting(&way);
  assert_int_equal(done, 0);
  set(&level, 3);
  assert_ok(finish(waiter));
  assert_int_equal(done, 1);
}

/* Under NOrec a block that writes is exclusive, and wakes every sleeper. */
TEST(await_and_wait_pred_rerun_only_for_what_they_name) {
  for (enum way way = AWAIT; way <= WAIT_PRED; way++) {
    struct thread *waiter = start_waiting(&way);
    set(&other, 5);
    if (way == WAIT_PRED) set(&level, 2);
    give_others_a_chance();
    set(&level, 3);
    assert_ok(finish(waiter));
    if (strcmp(tram_engine(), "norec") != 0) assert_int_equal(attempts, runs_for(2));
    assert_int_equal(done, 6);
  }
}

UNSAFE static void set_directly(void) { level = 3, attempts++; }

TEST(an_irrevocable_block_ends_each_kind_of_wait) {
  for (enum way way = RETRY; way <= WAIT_PRED; way++) {
    struct thread *waiter = start_waiting(&way);
    __transaction_relaxed { set_directly(); }
    assert_ok(finish(waiter));
    assert_int_equal(done, 1);
  }
}

SAFE static int is_my_turn(const void *arg) { return level % CROWD == *(const tram_word *)arg; }

APART static void take_turn(tram_word place, int round) {
  __transaction_relaxed {
    if (round % 2) tram_itm_wait_pred(is_my_turn, &place, sizeof place);
    if (!is_my_turn(&place)) tram_itm_retry();
    if (round % 5 == 0) sched_yield();
    level++;
  }
}

static int take_turns(void *places) {
  tram_word place = (tram_word)(*(atomic_int *)places)++;
  for (int round = 0; round < 200; round++) take_turn(place, round);
  return 0;
}

TEST(no_wake_up_is_lost_among_all_these) {
  level = 0;
  assert_ok(run_crowd(take_turns, &(atomic_int){0}));
  assert_int_equal(level, CROWD * 200);
}

static int wait_in_a_body(tram_tx *tx UNUSED, void *way) { return wait_for_three(way); }

TEST(a_block_that_blocks_gives_way_to_a_branch_or_a_timeout) {
  for (enum way way = RETRY; way <= WAIT_PRED; way++) {
    level = other = done = 0;
    assert_int_equal(tram_within(BRIEF, wait_in_a_body, &way), TRAM_ETIMEOUT);
    assert_ok(tram_or_else(wait_in_a_body, &way, increment, &other));
    assert_true(done == 0 && other == 1);
  }
}

/* ---- Condition variables ---- */

tram_cond *cond;

APART static int wait_on_cond(void *timeout) {
  __transaction_atomic {
    __transaction_atomic {
      tram_itm_cond_wait(cond, TRAM_FOREVER, 0);
      if (yes()) __transaction_cancel;
    }
    tram_itm_cond_wait(cond, *(double *)timeout, 0);
    done++;
  }
  return tram_itm_status();
}

static int wait_on_cond_in_a_body(tram_tx *tx UNUSED, void *timeout) {
  return wait_on_cond(timeout);
}

APART static void notify(bool cancels) {
  __transaction_atomic {
    tram_cond_notify_one(cond);
    if (cancels) __transaction_cancel;
  }
}

TEST(a_wait_on_a_cond_follows_the_commit_and_so_does_a_notification) {
  double forever = TRAM_FOREVER;
  cond = tram_cond_new(TRAM_FIFO);
  done = 0;
  assert_int_equal(wait_on_cond(&(double){BRIEF}), TRAM_ETIMEOUT);
  assert_int_equal(tram_atomic(wait_on_cond_in_a_body, &forever), TRAM_EENCLOSED);
  struct thread *waiter = start_until_asleep(wait_on_cond, &forever);
  assert_int_equal(done, 2);
  notify(true);
  give_others_a_chance();
  assert_false(waiter->done);
  notify(false);
  assert_ok(finish(waiter));
  tram_release(cond);
}

/* ---- Deferred calls ---- */

struct {
  tram_deferrable deferrable;
  tram_word issued, printed;
} tickets;

static int print_ticket(void *result) {
  sched_yield();
  tickets.printed++;
  return (int)(intptr_t)result;
}

APART static bool issue(intptr_t result) {
  __transaction_atomic {
    tram_deferrable *locked = &tickets.deferrable;
    tram_itm_subscribe(locked);
    tram_itm_atomic_defer(print_ticket, (void *)result, &locked, 1);
    return tickets.issued++ == tickets.printed;
  }
}

static int issue_many(void *arg UNUSED) {
  for (int i = 0; i < 200; i++)
    if (!issue(i % 2) || tram_itm_status() != (i % 2 ? TRAM_EDEFERRED : 0)) return BROKEN;
  return 0;
}

TEST(a_block_and_its_deferred_call_are_one_step) {
  assert_ok(run_crowd(issue_many, NULL));
  assert_int_equal(tickets.printed, CROWD * 200);
}

/* ---- Objects ---- */

tram_queue *queue;
tram_table *table;

APART static int file_two_items(void *cancels) {
  __transaction_atomic {
    tram_word first = 0, second = 0, stored = 0;
    size_t size = 0;
    char name[] = {'k', 0}, text[] = {'-', '-', '-'};
    tram_queue_take(queue, &first, TRAM_FOREVER);
    tram_queue_take(queue, &second, TRAM_FOREVER);
    name[1] = (char)('0' + first);
    tram_table_set(table, (tram_key){name, 2}, second);
    tram_table_get(table, (tram_key){name, 2}, &stored);
    tram_table_set_string(table, (tram_key){NULL, 1}, name, 2);
    tram_table_get_string(table, (tram_key){NULL, 1}, text, 3, &size);
    done = text[1] == name[1] && text[2] == '-' && size == 2 ? stored : 0;
    if (cancels) __transaction_cancel;
  }
  return 0;
}

TEST(calls_on_objects_join_the_block_and_see_its_local_variables) {
  queue = tram_queue_new(4);
  table = tram_table_new();
  size_t length;
  tram_word value;
  assert_ok(tram_queue_put(queue, 7, 0));
  struct thread *taker = start_until_asleep(file_two_items, &length);
  assert_ok(tram_queue_put(queue, 42, 0) || finish(taker) || tram_queue_length(queue, &length));
  assert_int_equal(length, 2);
  assert_int_equal(tram_table_get(table, (tram_key){"k7", 2}, &value), TRAM_ENOKEY);
  file_two_items(NULL);
  assert_ok(tram_table_get(table, (tram_key){"k7", 2}, &value));
  assert_true(value == 42 && done == 42);
  tram_release(queue);
  tram_release(table);
}

/* ---- Misuse ---- */

static void retry_irrevocably(void) {
  __transaction_relaxed {
    set_directly();
    tram_itm_retry();
  }
}

static void wait_twice(void) {
  cond = tram_cond_new(TRAM_FIFO);
  __transaction_atomic {
    done++;
    for (int i = 0; i < 2; i++) tram_itm_cond_wait(cond, 1, 0);
  }
}

static int fail_after_unsafe_code(tram_tx *tx UNUSED, void *arg UNUSED) {
  __transaction_relaxed { set_directly(); }
  return 1;
}

static void undo_irrevocably(void) { tram_atomic(fail_after_unsafe_code, NULL); }

TEST(misuse_is_named) {
  assert_true(dies_saying(undo_irrevocably, "the block cannot be undone"));
  assert_true(dies_saying(tram_itm_retry, "tram_itm_retry: it is outside"));
  assert_true(dies_saying(retry_irrevocably, "irrevocable transaction cannot block"));
  assert_true(dies_saying(wait_twice, "only once"));
}

/* A block that makes no access of its own must not be optimized away. */
APART static int put_two(void) {
  __transaction_atomic {
    tram_queue *own = queue;
    tram_queue_put(own, 1, 0);
    return tram_queue_put(own, 2, 0);
  }
}

APART static int take_two(void *from) {
  tram_queue *own = from;
  __transaction_atomic {
    tram_queue_take(own, &level, TRAM_FOREVER);
    tram_queue_take(own, &other, TRAM_FOREVER);
  }
  return 0;
}

TEST(a_block_of_nothing_but_calls_is_a_transaction) {
  tickets.printed = 0;
  __transaction_atomic { tram_itm_atomic_defer(print_ticket, NULL, NULL, 0); }
  assert_int_equal(tickets.printed, 1);
  size_t length;
  queue = tram_queue_new(4);
  assert_ok(tram_queue_put(queue, 7, 0));
  struct thread *taker = start_until_asleep(take_two, queue);
  assert_ok(tram_queue_length(queue, &length));
  assert_int_equal(length, 1);
  assert_ok(put_two() || finish(taker));
  assert_true(level == 7 && other == 1);
  tram_release(queue);
}

TEST(a_block_that_sleeps_leaves_errno_alone) {
  errno = EDOM;
  __transaction_atomic { tram_sleep(BRIEF); }
  assert_int_equal(errno, EDOM);
}

RUN_CASES("itm wait", CASE(retry_undoes_the_block_and_sleeps),
          CASE(await_and_wait_pred_rerun_only_for_what_they_name),
          CASE(an_irrevocable_block_ends_each_kind_of_wait),
          CASE(no_wake_up_is_lost_among_all_these),
          CASE(a_block_that_blocks_gives_way_to_a_branch_or_a_timeout),
          CASE(a_wait_on_a_cond_follows_the_commit_and_so_does_a_notification),
          CASE(a_block_and_its_deferred_call_are_one_step),
          CASE(calls_on_objects_join_the_block_and_see_its_local_variables), CASE(misuse_is_named),
          CASE(a_block_of_nothing_but_calls_is_a_transaction),
          CASE(a_block_that_sleeps_leaves_errno_alone))
