/* Sleepers that are not simply all woken: at a latch, at a bound, by priority, or by a predicate.
 */
#include "cases.h"

/* ---- A predicate whose body subscribed: x is odd only while it is locked ----
 */

static int x_is_even_and_set(tram_tx *tx, const void *arg) {
  (void)arg;
  tram_load(tx, &scene.y);
  tram_word x = tram_load(tx, &scene.x);
  CHECK(x % 2 == 0);
  return x != 0;
}

static int subscribe_and_wait(tram_tx *tx, void *arg) {
  if (scene.lock)
    library_subscribe(tx, scene.lock);
  else
    tram_subscribe(tx, &scene.deferrable);
  tram_wait_pred(tx, x_is_even_and_set, arg, 0);
  return 0;
}

static int raise_x(void *arg) {
  (void)arg;
  return tram_atomic(increment, &scene.x);
}

static int lock_and_raise(tram_tx *tx, void *arg) {
  if (scene.lock)
    OK(tram_lock_acquire(scene.lock, TRAM_FOREVER));
  else
    tram_atomic_defer(tx, raise_x, arg, &(tram_deferrable *){&scene.deferrable}, 1);
  return increment(tx, &scene.x);
}

static void raise_in_two_parts(void) {
  atomically(lock_and_raise, NULL);
  if (scene.lock) OK(raise_x(NULL) || tram_lock_release(scene.lock));
}

static void make_lock(void) { scene.lock = tram_lock_new(); }
static void wait_subscribed(void) { atomically(subscribe_and_wait, NULL); }
static void nudge(void) { atomically(increment, &scene.y); }

/* ---- Turns at a locked object ---- */

static int pause_briefly(void *arg) {
  (void)arg;
  let_others_run();
  return 0;
}

static int lock_queue(tram_tx *tx, void *call) {
  tram_deferrable *queue = tram_object_deferrable(scene.queue);
  tram_atomic_defer(tx, *(tram_deferred **)call, NULL, &queue, 1);
  return 0;
}

static int put_two(void *arg) {
  (void)arg;
  return tram_queue_put(scene.queue, 1, 0) || tram_queue_put(scene.queue, 2, 0);
}

static void make_queue(void) { scene.queue = tram_queue_new(TRAM_UNBOUNDED); }
static void put_while_locked(void) { atomically(lock_queue, &(tram_deferred *){put_two}); }
static void lock_briefly(void) { atomically(lock_queue, &(tram_deferred *){pause_briefly}); }
static void peek(void) {
  OK(tram_queue_peek(scene.queue, &scene.seen[thread_number()], TRAM_FOREVER));
}

static void lock_unless_cancelled(void) {
  int result = tram_atomic(lock_queue, &(tram_deferred *){pause_briefly});
  CHECK(result == 0 || result == TRAM_ECANCELLED);
}

static void lock_then_cancel(void) { lock_briefly(), library_cancel(scene.descriptors[0]); }

/* ---- Sorted gates ---- */

static void make_var(void) { scene.var = library_var(); }
static void reach(int bound) { OK(library_wait_until(scene.var, ">=", bound, TRAM_FOREVER)); }
static void reach_one(void) { reach(1); }
static void reach_two(void) { reach(2); }
static void set_one(void) { library_set(scene.var, 1); }
static void set_two(void) { library_set(scene.var, 2); }
static void set_below(void) { library_set(scene.var, -1); }
static void set_one_then_two(void) { set_one(), set_two(); }
static void leave_zero(void) { OK(library_wait_until(scene.var, "~=", 0, TRAM_FOREVER)); }

/* The one with the greater bound is let go only by the other. */
static void reach_one_and_go_on(void) { reach(1), set_two(); }

static void reach_one_unless_late(void) {
  int result = library_wait_until(scene.var, ">=", 1, some_timeout());
  CHECK(result == 0 || result == TRAM_ETIMEOUT);
}

/* Both wait as if they had been woken in vain, and so in turn. */
static void reach_in_turn(void) {
  library_note_sleep();
  reach(thread_number() + 1);
}

/* ---- Waiting for two places in a queue ---- */

static void make_nearly_full_queue(void) {
  scene.queue = tram_queue_new(4);
  for (int i = 0; i < 3; i++) OK(tram_queue_put(scene.queue, 1, 0));
}

static void put_pair(void) { OK(library_put_pair(scene.queue)); }
static void put_pair_until_closed(void) { CHECK(library_put_pair(scene.queue) == TRAM_ECLOSED); }
static void close_queue(void) { OK(tram_queue_close(scene.queue)); }
static void take_one(void) { OK(tram_queue_take(scene.queue, &(tram_word){0}, 0)); }

static int take_three(tram_tx *tx, void *arg) {
  (void)tx, (void)arg;
  take_one(), take_one(), take_one();
  return 0;
}

static void take_three_at_once(void) { atomically(take_three, NULL); }

/* ---- The best waiter: a thread's priority is its number, and y counts the waiters ---- */

static void make_cond(void) { scene.cond = tram_cond_new(TRAM_FIFO); }

static int wait_by_number(tram_tx *tx, void *timeout) {
  increment(tx, &scene.y);
  tram_cond_wait(tx, scene.cond, NULL, NULL, *(double *)timeout, thread_number());
}

static int notify_best_after(tram_tx *tx, void *waits) {
  if (tram_load(tx, &scene.y) < *(tram_word *)waits) tram_retry(tx);
  return tram_cond_notify_best(scene.cond);
}

static void notify_best(void) { atomically(notify_best_after, &(tram_word){2}); }
static void wait_for_good(void) { atomically(wait_by_number, &(double){TRAM_FOREVER}); }

/* The other is woken only if this one gets the first notification. */
static void wait_as_better(void) { wait_for_good(), notify_best(); }

/* It may leave while it is in the heap, under the better one. */
static void wait_briefly_then_for_good(void) {
  CHECK(tram_atomic(wait_by_number, &(double){some_timeout()}) == TRAM_ETIMEOUT);
  wait_for_good();
}

static void notify_best_twice(void) {
  notify_best();
  atomically(notify_best_after, &(tram_word){3});
}

const struct scenario sleeper_cases[] = {
    {"subscribed", 1, 2, .threads = {wait_subscribed, nudge, raise_in_two_parts}},
    {"subscribed_lock", 1, 2, {wait_subscribed, nudge, raise_in_two_parts}, .set_up = make_lock},
    {"latch_turn", 1, 2, {peek, peek, put_while_locked}, .set_up = make_queue},
    {"latch_cancel",
     1,
     2,
     {lock_unless_cancelled, lock_briefly, lock_then_cancel},
     .set_up = make_queue},
    {"bound", 2, 4, {reach_two, set_one_then_two}, .set_up = make_var},
    {"bound_unequal", 2, 3, {leave_zero, set_below}, .set_up = make_var},
    {"bounds_apart", 1, 2, {reach_one_and_go_on, reach_two, set_one}, .set_up = make_var},
    {"bounds_equal", 1, 2, {reach_one, reach_one, set_one}, .set_up = make_var},
    {"bound_timeout", 1, 2, {reach_one_unless_late, reach_two, set_two}, .set_up = make_var},
    {"bounds_in_turn", 1, 2, {reach_in_turn, reach_in_turn, set_one_then_two}, .set_up = make_var},
    {"places", 1, 2, {put_pair, put_pair, take_three_at_once}, .set_up = make_nearly_full_queue},
    {"places_closed", 1, 3, {put_pair_until_closed, close_queue}, .set_up = make_nearly_full_queue},
    {"best", 1, 2, {wait_for_good, wait_as_better, notify_best}, .set_up = make_cond},
    {"best_timeout",
     0,
     1,
     {wait_briefly_then_for_good, wait_for_good, notify_best_twice},
     .set_up = make_cond},
    {0}};
