/* The flags of tram_atomic_with. Its deadline is with the timeouts. */
#include "support.h"

static int read_only(tram_body *body, void *arg) {
  return tram_atomic_with(&(tram_options){.flags = TRAM_READ_ONLY}, body, arg);
}

TEST(null_or_zero_options_are_the_default) {
  tram_word word = 0;
  assert_ok(tram_atomic_with(NULL, increment, &word));
  assert_ok(tram_atomic_with(&(tram_options){0}, increment, &word));
  assert_int_equal(word, 2);
}

TEST(an_unknown_flag_is_refused) {
  tram_word word = 0;
  tram_options options = {.flags = TRAM_NO_PRIVATIZE | 1U << 30};
  assert_int_equal(tram_atomic_with(&options, increment, &word), TRAM_EINVAL);
  assert_int_equal(word, 0);
}

static int store_a_byte(tram_tx *tx, void *byte) {
  tram_store_u8(tx, byte, 1);
  return 0;
}

static int store_some_bytes(tram_tx *tx, void *bytes) {
  tram_store_bytes(tx, bytes, "abc", 3);
  return 0;
}

static int increment_nested(tram_tx *tx UNUSED, void *word) {
  return tram_atomic_with(&(tram_options){0}, increment, word);
}

static int increment_in_a_branch(tram_tx *tx UNUSED, void *word) {
  return tram_or_else(await_nonzero, word, increment, word);
}

TEST(read_only_refuses_every_write_at_any_depth) {
  tram_body *const writers[] = {increment,        rewrite,          store_a_byte,
                                store_some_bytes, increment_nested, increment_in_a_branch};
  tram_word word = 0;
  for (size_t i = 0; i < COUNT(writers); i++) {
    assert_int_equal(read_only(writers[i], &word), TRAM_EREADONLY);
    assert_int_equal(word, 0);
  }
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(word, 1);
}

static int put_one(tram_tx *tx UNUSED, void *queue) { return tram_queue_put(queue, 1, 0); }

static int take_one(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_take(queue, &(tram_word){0}, 0);
}

static int peek_one(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_peek(queue, &(tram_word){0}, 0);
}

static int close_queue(tram_tx *tx UNUSED, void *queue) { return tram_queue_close(queue); }

TEST(read_only_may_look_at_a_queue_but_not_change_it) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ok(read_only(peek_one, queue));
  assert_int_equal(read_only(put_one, queue), TRAM_EREADONLY);
  assert_int_equal(read_only(take_one, queue), TRAM_EREADONLY);
  assert_int_equal(read_only(close_queue, queue), TRAM_EREADONLY);
  assert_ok(tram_atomic(take_one, queue));
  assert_int_equal(tram_atomic(take_one, queue), TRAM_ETIMEOUT);
  tram_release(queue);
}

static int write_around_read_only_parts(tram_tx *tx, void *word) {
  add(tx, word, 1);
  if (read_only(await_nonzero, word)) return BROKEN;
  add(tx, word, 1);
  if (read_only(increment, word) != TRAM_EREADONLY) return BROKEN;
  add(tx, word, 1);
  return 0;
}

TEST(read_only_ends_with_the_nested_part) {
  tram_word word = 0;
  assert_ok(tram_atomic(write_around_read_only_parts, &word));
  assert_int_equal(word, 3);
}

static int await_read_only(tram_tx *tx UNUSED, void *word) {
  return read_only(await_nonzero, word);
}

static int choose_between_read_only_and_write(tram_tx *tx UNUSED, void *word) {
  return tram_or_else(await_read_only, word, increment, word);
}

TEST(read_only_ends_with_a_branch_that_blocked) {
  tram_word word = 0;
  assert_ok(tram_atomic(choose_between_read_only_and_write, &word));
  assert_int_equal(word, 1);
}

static int await_with_both_flags(void *word) {
  tram_options options = {.flags = TRAM_READ_ONLY | TRAM_NO_PRIVATIZE};
  return tram_atomic_with(&options, await_nonzero, word);
}

TEST(a_read_only_transaction_can_sleep_and_be_woken) {
  tram_word word = 0;
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  struct thread *sleeper = start(await_with_both_flags, &word);
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
  assert_ok(atomic_no_wait(increment, &word));
  assert_ok(finish(sleeper));
}

RUN_CASES("options", CASE(null_or_zero_options_are_the_default), CASE(an_unknown_flag_is_refused),
          CASE(read_only_refuses_every_write_at_any_depth),
          CASE(read_only_may_look_at_a_queue_but_not_change_it),
          CASE(read_only_ends_with_the_nested_part),
          CASE(read_only_ends_with_a_branch_that_blocked),
          CASE(a_read_only_transaction_can_sleep_and_be_woken))
