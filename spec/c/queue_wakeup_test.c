/* Whom a queue wakes: one sleeper per item or place, and the next if that one does not use it. */
#include "support.h"

static int take(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_take(queue, &(tram_word){0}, TRAM_FOREVER);
}

static int peek(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_peek(queue, &(tram_word){0}, TRAM_FOREVER);
}

static int put(tram_tx *tx UNUSED, void *queue) { return tram_queue_put(queue, 1, TRAM_FOREVER); }

static void start_crowd_asleep(struct thread **threads, tram_body *body, tram_queue *queue) {
  for (size_t i = 0; i < CROWD; i++) threads[i] = start_sleeper(body, queue);
}

static size_t count_done(struct thread **threads) {
  size_t done = 0;
  for (size_t i = 0; i < CROWD; i++) done += threads[i]->done;
  return done;
}

static tram_queue *full_queue(void) {
  tram_queue *queue = tram_queue_new(1);
  assert_ok(tram_queue_put(queue, 1, 0));
  return queue;
}

static void assert_wakes_one_at_a_time(tram_queue *queue, tram_body *wait, tram_body *release) {
  struct thread *sleepers[CROWD];
  start_crowd_asleep(sleepers, wait, queue);
  uint64_t sleeps = tram_stat(TRAM_SLEEPS), wakeups = tram_stat(TRAM_WAKEUPS);
  for (size_t i = 1; i <= CROWD; i++) {
    assert_ok(tram_atomic(release, queue));
    SPIN_UNTIL(count_done(sleepers) == i);
  }
  assert_int_equal(count_failures(sleepers, CROWD), 0);
  assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, CROWD);
  assert_int_equal(tram_stat(TRAM_SLEEPS), sleeps);
  tram_release(queue);
}

TEST(an_item_wakes_one_taker) {
  assert_wakes_one_at_a_time(tram_queue_new(TRAM_UNBOUNDED), take, put);
  assert_wakes_one_at_a_time(tram_queue_new(1), take, put);
}

TEST(a_free_place_wakes_one_putter) { assert_wakes_one_at_a_time(full_queue(), put, take); }

static void assert_wakes_all(tram_queue *queue, tram_body *wait, tram_body *release, int result) {
  struct thread *sleepers[CROWD];
  start_crowd_asleep(sleepers, wait, queue);
  assert_ok(tram_atomic(release, queue));
  for (size_t i = 0; i < CROWD; i++) assert_int_equal(finish(sleepers[i]), result);
  tram_release(queue);
}

static int put_for_all(tram_tx *tx, void *queue) {
  for (size_t i = 0; i < CROWD; i++)
    if (put(tx, queue)) return BROKEN;
  return 0;
}

static int close_queue(tram_tx *tx UNUSED, void *queue) { return tram_queue_close(queue); }

TEST(several_items_in_one_commit_wake_as_many_takers) {
  assert_wakes_all(tram_queue_new(TRAM_UNBOUNDED), take, put_for_all, 0);
}

TEST(one_item_reaches_every_peeker) { assert_wakes_all(tram_queue_new(1), peek, put, 0); }

TEST(closing_ends_every_wait) {
  assert_wakes_all(tram_queue_new(1), take, close_queue, TRAM_ECLOSED);
  assert_wakes_all(tram_queue_new(1), peek, close_queue, TRAM_ECLOSED);
  assert_wakes_all(full_queue(), put, close_queue, TRAM_ECLOSED);
}

/* ---- Passing the turn on ---- */

struct scene {
  tram_queue *queue;
  tram_body *wait; /* take or put */
  tram_word over;
  atomic_int chances; /* times that a waster got past its wait */
};

static int use_the_turn(tram_tx *tx, struct scene *scene) {
  int result = scene->wait(tx, scene->queue);
  scene->chances += result == 0;
  return result;
}

static int waste_by_failing(tram_tx *tx, void *scene) {
  use_the_turn(tx, scene);
  return REFUSED;
}

static int waste_in_a_failed_part(tram_tx *tx UNUSED, void *scene) {
  return tram_atomic(waste_by_failing, scene) == REFUSED ? 0 : BROKEN;
}

static int waste_by_blocking_elsewhere(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  use_the_turn(tx, scene);
  return await_nonzero(tx, &scene->over);
}

static int waste_by_timing_out(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  use_the_turn(tx, scene);
  return tram_within(BRIEF / 4, await_nonzero, &scene->over);
}

static int waste_by_peeking(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  int result = peek(tx, scene->queue);
  scene->chances += result == 0;
  return result;
}

/* Once woken, it does not come back to the queue at all. */
static int waste_by_losing_interest(tram_tx *tx, void *arg) {
  leave_hardware();
  static _Thread_local bool has_waited;
  struct scene *scene = arg;
  if (has_waited) {
    scene->chances++;
    return 0;
  }
  has_waited = true;
  return scene->wait(tx, scene->queue);
}

/* The honest sleeper is between two wasters, so one of those comes first in either order. */
static void assert_turn_reaches(tram_body *wait, tram_body *waste) {
  struct scene scene = {.queue = wait == put ? full_queue() : tram_queue_new(1), .wait = wait};
  struct thread *first = start_sleeper(waste, &scene);
  struct thread *honest = start_sleeper(wait, scene.queue);
  struct thread *last = start_sleeper(waste, &scene);
  assert_ok(tram_atomic(wait == put ? take : put, scene.queue));
  assert_ok(finish(honest));
  int chances = scene.chances;

  assert_ok(tram_queue_close(scene.queue));
  assert_ok(tram_atomic(increment, &scene.over));
  assert_int_not_equal(finish(first), BROKEN);
  assert_int_not_equal(finish(last), BROKEN);
  assert_true(chances > 0);
  tram_release(scene.queue);
}

static void assert_turn_is_passed_on(tram_body *waste) {
  assert_turn_reaches(take, waste);
  assert_turn_reaches(put, waste);
}

TEST(a_sleeper_that_fails_passes_the_turn_on) {
  assert_turn_is_passed_on(waste_by_failing);
  assert_turn_is_passed_on(waste_in_a_failed_part);
}

TEST(a_sleeper_that_blocks_elsewhere_passes_the_turn_on) {
  assert_turn_is_passed_on(waste_by_blocking_elsewhere);
}

TEST(a_sleeper_that_times_out_passes_the_turn_on) { assert_turn_is_passed_on(waste_by_timing_out); }

TEST(a_sleeper_that_loses_interest_passes_the_turn_on) {
  assert_turn_is_passed_on(waste_by_losing_interest);
}

TEST(a_sleeper_that_peeks_passes_the_turn_on) { assert_turn_reaches(take, waste_by_peeking); }

static int take_two(tram_tx *tx, void *queue) {
  int result = take(tx, queue);
  return result ? result : take(tx, queue);
}

TEST(sleepers_that_need_two_items_do_not_keep_one_from_a_taker) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  struct thread *greedy[CROWD];
  start_crowd_asleep(greedy, take_two, queue);
  struct thread *modest = start_sleeper(take, queue);
  assert_ok(tram_atomic(put, queue));
  assert_ok(finish(modest));
  for (size_t i = 0; i < (size_t)2 * CROWD; i++) assert_ok(tram_atomic(put, queue));
  assert_int_equal(count_failures(greedy, CROWD), 0);
  tram_release(queue);
}

/* ---- Stress ---- */

enum { PRODUCERS = CROWD / 2, ITEMS = 2000, RARE = 100 };

struct market {
  tram_queue *queue;
  atomic_uint producers;
  _Atomic tram_word produced, consumed; /* sums of the items */
  uint64_t wakeups_before;
};

static int produce(void *arg) {
  struct market *market = arg;
  tram_word producer = market->producers++;
  for (tram_word i = 1; i <= ITEMS || tram_stat(TRAM_WAKEUPS) - market->wakeups_before < RARE;
       i++) {
    if (tram_queue_put(market->queue, i * PRODUCERS + producer, TRAM_FOREVER)) return BROKEN;
    market->produced += i * PRODUCERS + producer;
  }
  return 0;
}

static int consume_in_order(void *arg) {
  struct market *market = arg;
  tram_word last[PRODUCERS] = {0}, item;
  int result, disorder = 0;
  while (!(result = tram_queue_take(market->queue, &item, TRAM_FOREVER))) {
    disorder += item <= last[item % PRODUCERS];
    last[item % PRODUCERS] = item;
    market->consumed += item;
  }
  return disorder || result != TRAM_ECLOSED;
}

TEST(every_item_arrives_once_and_in_order_under_stress) {
  const size_t capacities[] = {1, 5};
  for (size_t c = 0; c < COUNT(capacities); c++) {
    struct market market = {tram_queue_new(capacities[c]),
                            .wakeups_before = tram_stat(TRAM_WAKEUPS)};
    struct thread *producers[PRODUCERS], *consumers[PRODUCERS];
    for (size_t i = 0; i < PRODUCERS; i++) {
      producers[i] = start(produce, &market);
      consumers[i] = start(consume_in_order, &market);
    }
    assert_int_equal(count_failures(producers, PRODUCERS), 0);
    assert_ok(tram_queue_close(market.queue));
    assert_int_equal(count_failures(consumers, PRODUCERS), 0);
    assert_int_equal(market.consumed, market.produced);
    tram_release(market.queue);
  }
}

struct duel {
  tram_queue *queue;
  double timeout;
};

static int take_impatiently(void *arg) {
  struct duel *duel = arg;
  return tram_queue_take(duel->queue, &(tram_word){0}, duel->timeout);
}

/* The put lands about when the first sleeper's time runs out. Whichever comes first, one of the two
 * must get the item. The timeout adapts, so as to stay near that moment. */
TEST(an_item_put_as_a_taker_times_out_is_not_stranded) {
  struct duel duel = {tram_queue_new(TRAM_UNBOUNDED), 1e-3};
  for (int in_time = 0, too_late = 0; in_time < RARE || too_late < RARE;) {
    uint64_t sleeps = tram_stat(TRAM_SLEEPS);
    struct thread *impatient = start(take_impatiently, &duel);
    SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps || impatient->done);
    struct thread *patient = start_sleeper(take, duel.queue);
    assert_ok(tram_queue_put(duel.queue, 1, 0));
    int result = finish(impatient);
    if (result == 0) {
      in_time++;
      duel.timeout *= 0.8;
      assert_ok(tram_queue_put(duel.queue, 1, 0));
    } else {
      too_late++;
      duel.timeout *= 1.25;
      assert_int_equal(result, TRAM_ETIMEOUT);
    }
    assert_ok(finish(patient));
  }
  assert_int_equal(tram_within(0, take, duel.queue), TRAM_ETIMEOUT);
  tram_release(duel.queue);
}

RUN_CASES("queue wake-ups", CASE(an_item_wakes_one_taker), CASE(a_free_place_wakes_one_putter),
          CASE(several_items_in_one_commit_wake_as_many_takers),
          CASE(one_item_reaches_every_peeker), CASE(closing_ends_every_wait),
          CASE(a_sleeper_that_fails_passes_the_turn_on),
          CASE(a_sleeper_that_blocks_elsewhere_passes_the_turn_on),
          CASE(a_sleeper_that_times_out_passes_the_turn_on),
          CASE(a_sleeper_that_loses_interest_passes_the_turn_on),
          CASE(a_sleeper_that_peeks_passes_the_turn_on),
          CASE(sleepers_that_need_two_items_do_not_keep_one_from_a_taker),
          CASE(every_item_arrives_once_and_in_order_under_stress),
          CASE(an_item_put_as_a_taker_times_out_is_not_stranded))
