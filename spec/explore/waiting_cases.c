/* Sleeping and waking. A lost wake-up leaves a thread asleep for good, which is a deadlock. */
#include "cases.h"

/* ---- Retry ---- */

static int need(tram_tx *tx, void *word) {
  if (!tram_load(tx, word)) tram_retry(tx);
  return 0;
}

static void wait_for_x(void) { atomically(need, &scene.x); }
static void raise_x(void) { atomically(increment, &scene.x); }
static void raise_y(void) { atomically(increment, &scene.y); }
static void raise_x_twice(void) { raise_x(), raise_x(); }
static void wait_for_either(void) { OK(tram_or_else(need, &scene.x, need, &scene.y)); }

static int need_x_blocking_once(tram_tx *tx, void *arg) {
  (void)arg;
  if (tram_load(tx, &scene.x)) return 0;
  CHECK(++scene.count == 1);
  tram_retry(tx);
}

static int clear(tram_tx *tx, void *word) {
  tram_store(tx, word, 0);
  return 0;
}

static void sleep_through_silence(void) { atomically(need_x_blocking_once, NULL); }
static void store_silently_then_raise(void) { atomically(clear, &scene.x), raise_x(); }

static void wait_briefly_then_for_good(void) {
  double start = tram_now(), timeout = some_timeout();
  int result = tram_within(timeout, need, &scene.x);
  CHECK(result == 0 || (result == TRAM_ETIMEOUT && tram_now() >= start + timeout));
  wait_for_x();
}

static void cancel_first(void) { library_cancel(scene.descriptors[0]); }
static void wait_until_cancelled(void) { CHECK(tram_atomic(need, &scene.x) == TRAM_ECANCELLED); }

static void wait_unless_cancelled(void) {
  int result = tram_atomic(need, &scene.x);
  CHECK(result == 0 || result == TRAM_ECANCELLED);
}

/* ---- Await and predicates ---- */

static int await_x(tram_tx *tx, void *arg) {
  (void)arg;
  tram_load(tx, &scene.y);
  if (!tram_load(tx, &scene.x)) tram_await(tx, &(tram_span){&scene.x, sizeof scene.x}, 1);
  return 0;
}

static void wait_selectively(void) { atomically(await_x, NULL); }
static void raise_y_then_x(void) { raise_y(), raise_x(); }

static int x_is_two(tram_tx *tx, const void *arg) {
  (void)arg;
  return tram_load(tx, &scene.x) == 2;
}

static int need_two(tram_tx *tx, void *arg) {
  tram_wait_pred(tx, x_is_two, arg, 0);
  CHECK(tram_load(tx, &scene.x) == 2);
  return 0;
}

static void wait_for_two(void) { atomically(need_two, NULL); }

static void wait_briefly_for_two(void) {
  int result = tram_within(some_timeout(), need_two, NULL);
  CHECK(result == 0 || result == TRAM_ETIMEOUT);
}

/* ---- Taking turns ---- */

static void make_queue(void) { scene.queue = tram_queue_new(TRAM_UNBOUNDED); }
static void make_narrow_queue(void) { scene.queue = tram_queue_new(1); }
static void put(tram_word item) { OK(tram_queue_put(scene.queue, item, TRAM_FOREVER)); }

static int take_within(double timeout) {
  return tram_queue_take(scene.queue, &scene.seen[thread_number()], timeout);
}

static void take(void) { OK(take_within(TRAM_FOREVER)); }
static void join_line_then_take(void) { library_await_item(scene.queue), take(); }
static void put_one(void) { put(1); }
static void put_two(void) { put(1), put(2); }

static int put_two_body(tram_tx *tx, void *arg) {
  (void)tx, (void)arg;
  put_two();
  return 0;
}

static void put_two_at_once(void) { atomically(put_two_body, NULL); }

static void take_two_in_order(void) {
  for (tram_word item = 1; item <= 2; item++) {
    take();
    CHECK(scene.seen[thread_number()] == item);
  }
}

static void check_one_each(void) { CHECK(scene.seen[0] * scene.seen[1] == 2); }

/* It puts back what it gets, so that the other taker can always finish. */
static void borrow(double timeout, int failure) {
  int result = take_within(timeout);
  CHECK(result == 0 || result == failure);
  if (result == 0) put(1);
}

static void borrow_briefly(void) { borrow(some_timeout(), TRAM_ETIMEOUT); }
static void borrow_unless_cancelled(void) { borrow(TRAM_FOREVER, TRAM_ECANCELLED); }
static void put_then_cancel(void) { put(1), cancel_first(); }

static int take_and_need_x(tram_tx *tx, void *arg) {
  (void)arg;
  take();
  return need(tx, &scene.x);
}

static void take_and_block_elsewhere(void) { atomically(take_and_need_x, NULL); }
static void take_then_unblock(void) { take(), put(2), raise_x(); }

static void check_queue_empty(void) {
  size_t length;
  OK(tram_queue_length(scene.queue, &length));
  CHECK(length == 0);
}

static void take_until_closed(void) { CHECK(take_within(TRAM_FOREVER) == TRAM_ECLOSED); }
static void close_queue(void) { OK(tram_queue_close(scene.queue)); }

static void make_semaphore(void) { scene.semaphore = tram_semaphore_new(0); }
static void acquire_permit(void) { OK(tram_semaphore_acquire(scene.semaphore, TRAM_FOREVER)); }

static void release_two_permits(void) {
  for (int i = 0; i < 2; i++) OK(tram_semaphore_release(scene.semaphore));
}

static void check_no_permit(void) {
  CHECK(tram_semaphore_acquire(scene.semaphore, 0) == TRAM_ETIMEOUT);
}

static void make_lock(void) {
  scene.lock = tram_lock_new();
  scene.node = calloc(1, sizeof *scene.node);
}

static void hold_lock(void) {
  OK(tram_lock_acquire(scene.lock, TRAM_FOREVER));
  make_private(scene.node);
  let_others_run();
  make_shared(scene.node);
  OK(tram_lock_release(scene.lock));
}

/* ---- Condition variables ---- */

static void make_cond(void) {
  scene.cond = tram_cond_new(TRAM_FIFO);
  scene.lock = tram_lock_new();
}

static int wait_unless_x(tram_tx *tx, void *timeout) {
  if (tram_load(tx, &scene.x)) return 0;
  increment(tx, &scene.y);
  tram_cond_wait(tx, scene.cond, NULL, NULL, *(double *)timeout, 0);
}

static int raise_and_notify(tram_tx *tx, void *all) {
  increment(tx, &scene.x);
  return all ? tram_cond_notify_all(scene.cond) : tram_cond_notify_one(scene.cond);
}

static void wait_on_cond(void) { atomically(wait_unless_x, &(double){TRAM_FOREVER}); }
static void notify_one(void) { atomically(raise_and_notify, NULL); }
static void notify_all(void) { atomically(raise_and_notify, &scene); }

/* If it has the one notification, it says so, and passes it on. */
static void wait_briefly_on_cond(void) {
  int result = tram_atomic(wait_unless_x, &(double){some_timeout()});
  CHECK(result == 0 || result == TRAM_ETIMEOUT);
  if (result == 0) OK(tram_cond_notify_one(scene.cond));
}

static void wait_on_cond_unless_cancelled(void) {
  int result = tram_atomic(wait_unless_x, &(double){TRAM_FOREVER});
  CHECK(result == 0 || result == TRAM_ECANCELLED);
  if (result == 0) OK(tram_cond_notify_one(scene.cond));
}

static void notify_then_cancel(void) { notify_one(), cancel_first(); }

static void wait_under_lock(void) {
  OK(tram_lock_acquire(scene.lock, TRAM_FOREVER));
  if (!scene.z) OK(tram_cond_wait_lock(scene.cond, scene.lock, TRAM_FOREVER, 0));
  CHECK(scene.z);
  OK(tram_lock_release(scene.lock));
}

static void notify_under_lock(void) {
  OK(tram_lock_acquire(scene.lock, TRAM_FOREVER));
  scene.z = 1;
  OK(tram_cond_notify_one(scene.cond));
  OK(tram_lock_release(scene.lock));
}

const struct scenario waiting_cases[] = {
    {"retry", NO_BOUND, NO_BOUND, .threads = {wait_for_x, raise_x}},
    {"two_sleepers", 1, 2, .threads = {wait_for_x, wait_for_x, raise_x}},
    {"or_else", 2, NO_BOUND, .threads = {wait_for_either, raise_y}},
    {"silent_store", 2, NO_BOUND, .threads = {sleep_through_silence, store_silently_then_raise}},
    {"timeout", 2, 4, .threads = {wait_briefly_then_for_good, raise_x}},
    {"cancel", NO_BOUND, NO_BOUND, .threads = {wait_until_cancelled, cancel_first}},
    {"cancel_commit", 2, 3, .threads = {wait_unless_cancelled, raise_x, cancel_first}},
    {"await", 2, 4, .threads = {wait_selectively, raise_y_then_x}},
    {"predicate", 2, 3, .threads = {wait_for_two, raise_x_twice}},
    {"predicate_race", 1, 2, .threads = {wait_for_two, raise_x, raise_x}},
    {"predicate_timeout", 2, 3, .threads = {wait_briefly_for_two, raise_x}},
    {"bounded_queue", 2, 3, {take_two_in_order, put_two}, .set_up = make_narrow_queue},
    {"turn", 1, 2, {take, take, put_two_at_once}, make_queue, .check = check_one_each},
    {"turn_late",
     1,
     2,
     {join_line_then_take, take, put_two_at_once},
     make_queue,
     .check = check_one_each},
    {"turn_timeout", 1, 2, {borrow_briefly, take, put_one}, make_queue, .check = check_queue_empty},
    {"turn_cancel",
     1,
     2,
     {borrow_unless_cancelled, take, put_then_cancel},
     make_queue,
     .check = check_queue_empty},
    {"turn_elsewhere",
     1,
     2,
     {take_and_block_elsewhere, take_then_unblock, put_one},
     make_queue,
     .check = check_queue_empty},
    {"close", 1, 2, {take_until_closed, take_until_closed, close_queue}, .set_up = make_queue},
    {"semaphore",
     1,
     2,
     {acquire_permit, acquire_permit, release_two_permits},
     make_semaphore,
     .check = check_no_permit},
    {"lock", 1, 2, {hold_lock, hold_lock, hold_lock}, .set_up = make_lock},
    {"cond", 2, 3, {wait_on_cond, notify_one}, .set_up = make_cond},
    {"cond_all", 1, 2, {wait_on_cond, wait_on_cond, notify_all}, .set_up = make_cond},
    {"cond_timeout", 1, 2, {wait_briefly_on_cond, wait_on_cond, notify_one}, .set_up = make_cond},
    {"cond_cancel",
     1,
     2,
     {wait_on_cond_unless_cancelled, wait_on_cond, notify_then_cancel},
     .set_up = make_cond},
    {"cond_lock", 2, 3, {wait_under_lock, notify_under_lock}, .set_up = make_cond},
    {0}};
