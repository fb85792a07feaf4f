/* Queues: order, capacity, closing, and composition with transactions. */
#include "support.h"

static size_t length_of(tram_queue *queue) {
  size_t length = SIZE_MAX;
  assert_ok(tram_queue_length(queue, &length));
  return length;
}

static tram_word take_now(tram_queue *queue) {
  tram_word item = 0;
  assert_ok(tram_queue_take(queue, &item, 0));
  return item;
}

TEST(any_word_is_an_item) {
  const tram_word items[] = {0, 1, 2, 7, 8, UINTPTR_MAX, UINTPTR_MAX / 2, UINTPTR_MAX / 2 + 1};
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  for (size_t i = 0; i < COUNT(items); i++) assert_ok(tram_queue_put(queue, items[i], 0));
  for (size_t i = 0; i < COUNT(items); i++) assert_int_equal(take_now(queue), items[i]);
  for (size_t i = 0; i < COUNT(items); i++) assert_ok(tram_queue_put(queue, items[i], 0));
  tram_release(queue);
}

/* The items are consecutive numbers, so two counts model the queue. */
struct model {
  tram_queue *queue;
  size_t capacity;
  tram_word put, taken;
  uint64_t seed;
  int mismatches, depth;
};

static void check_a_put(struct model *model) {
  bool full = model->capacity && model->put - model->taken == model->capacity;
  model->mismatches += tram_queue_put(model->queue, model->put, 0) != (full ? TRAM_ETIMEOUT : 0);
  model->put += !full;
}

static void check_a_take(struct model *model) {
  bool empty = model->put == model->taken;
  tram_word peeked = model->taken, item = model->taken;
  model->mismatches += tram_queue_peek(model->queue, &peeked, 0) != (empty ? TRAM_ETIMEOUT : 0);
  model->mismatches += tram_queue_take(model->queue, &item, 0) != (empty ? TRAM_ETIMEOUT : 0);
  model->mismatches += peeked != model->taken || item != model->taken;
  model->taken += !empty;
}

static int operate_at_random(tram_tx *tx UNUSED, void *arg) {
  struct model *model = arg;
  tram_word put = model->put, taken = model->taken;
  for (int i = 0; i < 4; i++) {
    uint32_t step = random_below(&model->seed, 5);
    for (uint32_t n = random_below(&model->seed, 40); n > 0 && step < 4; n--)
      (step < 2 ? check_a_put : check_a_take)(model);
    if (step == 4 && model->depth < 3) {
      model->depth++;
      tram_atomic(operate_at_random, model);
      model->depth--;
    }
    size_t length;
    model->mismatches +=
        tram_queue_length(model->queue, &length) || length != model->put - model->taken;
  }
  if (random_below(&model->seed, 3)) return 0;
  model->put = put;
  model->taken = taken;
  return REFUSED;
}

TEST(random_operations_with_rollback_match_a_model) {
  const size_t capacities[] = {1, 2, 3, 16, 31, 32, 33, 100, SIZE_MAX, TRAM_UNBOUNDED};
  for (size_t i = 0; i < COUNT(capacities); i++) {
    struct model model = {tram_queue_new(capacities[i]), capacities[i], .seed = i};
    for (int round = 0; round < 200; round++) {
      atomic_with_model(operate_at_random, &model, &model, offsetof(struct model, seed));
      check_a_put(&model);
      check_a_take(&model);
      assert_int_equal(model.mismatches, 0);
    }
    tram_release(model.queue);
  }
}

enum { BULK = 200 * 1000 };

static int put_in_bulk(tram_tx *tx UNUSED, void *queue) {
  for (tram_word i = 0; i < BULK; i++)
    if (tram_queue_put(queue, i, 0)) return BROKEN;
  return 0;
}

static int take_in_bulk(tram_tx *tx UNUSED, void *queue) {
  for (tram_word i = 0, item; i < BULK; i++)
    if (tram_queue_take(queue, &item, 0) || item != i) return BROKEN;
  return 0;
}

TEST(one_transaction_can_move_any_number_of_items) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  assert_ok(tram_atomic(put_in_bulk, queue));
  assert_int_equal(length_of(queue), BULK);
  assert_ok(tram_atomic(take_in_bulk, queue));
  assert_int_equal(length_of(queue), 0);
  tram_release(queue);
}

TEST(a_wait_that_times_out_changes_nothing) {
  tram_queue *queue = tram_queue_new(1);
  tram_word item = 99;
  double began = tram_now();
  assert_int_equal(tram_queue_take(queue, &item, BRIEF), TRAM_ETIMEOUT);
  assert_int_equal(tram_queue_peek(queue, &item, BRIEF), TRAM_ETIMEOUT);
  assert_ok(tram_queue_put(queue, 1, TRAM_FOREVER));
  assert_int_equal(tram_queue_put(queue, 2, BRIEF), TRAM_ETIMEOUT);
  assert_true(tram_now() - began >= 3 * BRIEF - 1e-6);
  assert_int_equal(item, 99);
  assert_int_equal(length_of(queue), 1);
  tram_release(queue);
}

TEST(null_and_nan_are_refused) {
  tram_queue *queue = tram_queue_new(2);
  tram_word item;
  size_t length;
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_int_equal(tram_queue_put(queue, 1, NAN), TRAM_EINVAL);
  assert_int_equal(tram_queue_take(queue, &item, NAN), TRAM_EINVAL);
  assert_int_equal(tram_queue_peek(queue, &item, NAN), TRAM_EINVAL);
  assert_int_equal(tram_queue_take(queue, NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_queue_peek(queue, NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_queue_length(queue, NULL), TRAM_EINVAL);
  assert_int_equal(tram_queue_put(NULL, 1, 0), TRAM_EINVAL);
  assert_int_equal(tram_queue_take(NULL, &item, 0), TRAM_EINVAL);
  assert_int_equal(tram_queue_peek(NULL, &item, 0), TRAM_EINVAL);
  assert_int_equal(tram_queue_close(NULL), TRAM_EINVAL);
  assert_int_equal(tram_queue_length(NULL, &length), TRAM_EINVAL);
  assert_int_equal(length_of(queue), 1);
  tram_release(NULL);
  tram_release(queue);
}

TEST(a_closed_queue_refuses_puts_and_gives_up_what_it_has) {
  tram_queue *queue = tram_queue_new(2);
  tram_word item;
  assert_ok(tram_queue_put(queue, 5, 0));
  assert_ok(tram_queue_close(queue));
  assert_ok(tram_queue_close(queue));
  assert_int_equal(tram_queue_put(queue, 6, TRAM_FOREVER), TRAM_ECLOSED);
  assert_int_equal(length_of(queue), 1);
  assert_int_equal(take_now(queue), 5);
  assert_int_equal(tram_queue_take(queue, &item, 0), TRAM_ECLOSED);
  assert_int_equal(tram_queue_peek(queue, &item, TRAM_FOREVER), TRAM_ECLOSED);
  tram_release(queue);
}

static int close_and_refuse(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_close(queue) ? BROKEN : REFUSED;
}

TEST(a_close_is_undone_with_its_transaction) {
  tram_queue *queue = tram_queue_new(1);
  assert_int_equal(tram_atomic(close_and_refuse, queue), REFUSED);
  assert_ok(tram_queue_put(queue, 1, 0));
  tram_release(queue);
}

struct line {
  tram_queue *in, *out;
  tram_word moves;
};

static int add_two_items(tram_tx *tx, void *arg) {
  struct line *line = arg;
  tram_word first, second;
  add(tx, &line->moves, 1);
  if (tram_queue_take(line->in, &first, TRAM_FOREVER)) return BROKEN;
  if (tram_queue_take(line->in, &second, TRAM_FOREVER)) return BROKEN;
  return tram_queue_put(line->out, first + second, TRAM_FOREVER);
}

/* Puts an item that wakes the sleeper, and returns once that has gone back to sleep. */
static void put_in_vain(tram_queue *queue, tram_word item) {
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_ok(tram_queue_put(queue, item, 0));
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
}

TEST(consuming_two_and_producing_one_shows_no_partial_state) {
  struct line line = {tram_queue_new(2), tram_queue_new(1), 0};
  assert_ok(tram_queue_put(line.out, 100, 0));
  struct thread *consumer = start_sleeper(add_two_items, &line);
  put_in_vain(line.in, 1);
  assert_int_equal(length_of(line.in), 1);
  put_in_vain(line.in, 2);
  assert_int_equal(length_of(line.in), 2);
  assert_int_equal(tram_within(0, await_nonzero, &line.moves), TRAM_ETIMEOUT);

  assert_int_equal(take_now(line.out), 100);
  assert_ok(finish(consumer));
  assert_int_equal(take_now(line.out), 3);
  assert_int_equal(length_of(line.in), 0);
  assert_int_equal(line.moves, 1);
  tram_release(line.in);
  tram_release(line.out);
}

TEST(freed_queues_are_reclaimed) {
  enum { QUEUES = 20000 };
  static tram_queue *queues[QUEUES];
  for (size_t i = 0; i < QUEUES; i++) {
    queues[i] = tram_queue_new(TRAM_UNBOUNDED);
    assert_ok(tram_queue_put(queues[i], i, 0));
  }
  assert_true(tram_stat(TRAM_OBJECTS) >= QUEUES);
  for (size_t i = 0; i < QUEUES; i++) tram_release(queues[i]);
  assert_in_range(tram_stat(TRAM_OBJECTS), 0, QUEUES / 10);
}

RUN_CASES("queue", CASE(any_word_is_an_item), CASE(random_operations_with_rollback_match_a_model),
          CASE(one_transaction_can_move_any_number_of_items),
          CASE(a_wait_that_times_out_changes_nothing), CASE(null_and_nan_are_refused),
          CASE(a_closed_queue_refuses_puts_and_gives_up_what_it_has),
          CASE(a_close_is_undone_with_its_transaction),
          CASE(consuming_two_and_producing_one_shows_no_partial_state),
          CASE(freed_queues_are_reclaimed))
