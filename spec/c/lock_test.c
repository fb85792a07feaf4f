/* Locks: ownership, waiting, and their use in transactions. */
#include "support.h"

static int release_lock(tram_tx *tx UNUSED, void *lock) { return tram_lock_release(lock); }
static int subscribe(tram_tx *tx UNUSED, void *lock) { return tram_lock_subscribe(lock); }

static bool is_held(tram_lock *lock) { return blocks_others(subscribe, lock); }

TEST(a_lock_is_held_until_its_last_release) {
  tram_lock *lock = tram_lock_new();
  for (int i = 0; i < 5; i++) assert_ok(tram_lock_acquire(lock, 0));
  for (int i = 0; i < 5; i++) {
    assert_true(blocks_others(acquire_lock, lock));
    assert_ok(tram_lock_subscribe(lock));
    assert_ok(tram_lock_release(lock));
  }
  assert_false(blocks_others(acquire_lock, lock));
  tram_release(lock);
}

TEST(only_the_owner_can_release) {
  tram_lock *lock = tram_lock_new();
  assert_int_equal(tram_lock_release(lock), TRAM_ENOTOWNER);
  assert_int_equal(elsewhere(release_lock, lock), TRAM_ENOTOWNER);
  assert_ok(tram_lock_acquire(lock, 0));
  assert_int_equal(elsewhere(release_lock, lock), TRAM_ENOTOWNER);
  assert_true(is_held(lock));
  assert_ok(tram_lock_release(lock));
  assert_int_equal(tram_lock_release(lock), TRAM_ENOTOWNER);
  assert_false(is_held(lock));
  tram_release(lock);
}

static int acquire_to_the_limit(tram_tx *tx UNUSED, void *lock) {
  int result;
  while (!(result = tram_lock_acquire(lock, 0))) continue;
  return result;
}

TEST(bad_calls_are_errors_and_hold_nothing) {
  tram_lock *lock = tram_lock_new();
  assert_int_equal(tram_lock_acquire(NULL, 0), TRAM_EINVAL);
  assert_int_equal(tram_lock_release(NULL), TRAM_EINVAL);
  assert_int_equal(tram_lock_subscribe(NULL), TRAM_EINVAL);
  assert_int_equal(tram_lock_acquire(lock, NAN), TRAM_EINVAL);
  assert_int_equal(atomic_read_only(acquire_lock, lock), TRAM_EREADONLY);
  assert_ok(atomic_read_only(subscribe, lock));
  assert_int_equal(tram_atomic(acquire_to_the_limit, lock), TRAM_EOVERFLOW);
  assert_false(is_held(lock));
  tram_release(lock);
}

static int time_out(void *lock) {
  double start = tram_now();
  return tram_lock_acquire(lock, 0) != TRAM_ETIMEOUT ||
         tram_lock_acquire(lock, BRIEF) != TRAM_ETIMEOUT || tram_now() - start < BRIEF ||
         tram_lock_release(lock) != TRAM_ENOTOWNER;
}

TEST(an_acquire_times_out) {
  tram_lock *lock = tram_lock_new();
  assert_ok(tram_lock_acquire(lock, 0));
  assert_ok(finish(start(time_out, lock)));
  assert_ok(tram_lock_release(lock));
  tram_release(lock);
}

TEST(acquires_and_releases_are_undone_with_their_transaction) {
  tram_lock *lock = tram_lock_new();
  struct call acquire = {acquire_lock, lock}, release = {release_lock, lock};
  assert_int_equal(tram_atomic(call_and_refuse, &acquire), REFUSED);
  assert_ok(tram_or_else(call_and_block, &acquire, do_nothing, NULL));
  assert_ok(tram_atomic(both_calls, (struct call[]){acquire, release}));
  assert_false(is_held(lock));
  assert_ok(tram_atomic(acquire_lock, lock));
  assert_int_equal(tram_atomic(call_and_refuse, &release), REFUSED);
  assert_ok(tram_atomic(both_calls, (struct call[]){release, acquire}));
  assert_true(is_held(lock));
  assert_ok(tram_atomic(release_lock, lock));
  assert_false(is_held(lock));
  tram_release(lock);
}

TEST(a_transaction_that_waits_for_one_lock_holds_no_other) {
  tram_lock *first = tram_lock_new(), *second = tram_lock_new();
  assert_ok(tram_lock_acquire(second, 0));
  struct thread *waiter =
      start_sleeper(both_calls, (struct call[]){{acquire_lock, first}, {acquire_lock, second}});
  assert_ok(tram_lock_acquire(first, 0));
  assert_ok(tram_lock_release(second));
  give_others_a_chance();
  assert_false(waiter->done);
  assert_false(is_held(second));
  assert_ok(tram_lock_release(first));
  assert_ok(finish(waiter));
  tram_release(first);
  tram_release(second);
}

/* ---- Waiting ---- */

struct holder {
  tram_lock *lock;
  struct stop stop;
};

static int hold(void *arg) {
  struct holder *holder = arg;
  return tram_lock_acquire(holder->lock, TRAM_FOREVER) || halt_at(&holder->stop) ||
         tram_lock_release(holder->lock);
}

TEST(a_release_wakes_one_waiter) {
  tram_lock *lock = tram_lock_new();
  struct holder holders[CROWD] = {0};
  struct thread *threads[CROWD];
  for (int i = 0; i < 2; i++) assert_ok(tram_lock_acquire(lock, 0));
  for (size_t i = 0; i < CROWD; i++) {
    holders[i].lock = lock;
    threads[i] = start_until_asleep(hold, &holders[i]);
  }
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  assert_ok(tram_lock_release(lock));
  give_others_a_chance();
  assert_int_equal(tram_stat(TRAM_WAKEUPS), wakeups);
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_ok(tram_lock_release(lock));
  for (size_t i = 0; i < CROWD; i++) {
    SPIN_UNTIL(holders[i].stop.reached);
    assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, i + 1);
    holders[i].stop.lifted = true;
  }
  assert_int_equal(count_failures(threads, CROWD), 0);
  assert_int_equal(tram_stat(TRAM_SLEEPS), sleeps);
  tram_release(lock);
}

TEST(a_woken_waiter_that_does_not_keep_the_lock_wakes_the_next) {
  tram_lock *lock = tram_lock_new();
  tram_word go = 0;
  struct call acquire = {acquire_lock, lock}, release = {release_lock, lock};
  assert_ok(tram_lock_acquire(lock, 0));
  struct thread *refuser = start_sleeper(call_and_refuse, &acquire);
  struct thread *visitor = start_sleeper(both_calls, (struct call[]){acquire, release});
  struct thread *blocker =
      start_sleeper(both_calls, (struct call[]){acquire, {await_nonzero, &go}});
  struct thread *taker = start_sleeper(acquire_lock, lock);
  assert_ok(tram_lock_release(lock));
  assert_ok(finish(taker));
  assert_ok(finish(visitor));
  assert_int_equal(finish(refuser), REFUSED);
  assert_ok(tram_atomic(increment, &go));
  assert_ok(finish(blocker));
  tram_release(lock);
}

/* ---- Threads that end ---- */

enum { MANY = 100 };

struct hoard {
  tram_lock *locks[MANY];
  struct stop stop;
};

static int acquire_the_rest(tram_tx *tx UNUSED, void *arg) {
  struct hoard *hoard = arg;
  for (size_t i = MANY / 2; i < MANY; i++)
    if (tram_lock_acquire(hoard->locks[i], 0)) return BROKEN;
  return 0;
}

static int hoard_and_end(void *arg) {
  struct hoard *hoard = arg;
  for (size_t i = 0; i < MANY; i++)
    if (tram_lock_acquire(hoard->locks[i / 2], 0)) return BROKEN;
  return tram_atomic(acquire_the_rest, hoard) || halt_at(&hoard->stop);
}

TEST(the_locks_of_a_thread_that_ends_are_released) {
  uint64_t objects = tram_stat(TRAM_OBJECTS);
  struct hoard hoard = {0};
  for (size_t i = 0; i < MANY; i++) hoard.locks[i] = tram_lock_new();
  struct thread *hoarder = start(hoard_and_end, &hoard);
  SPIN_UNTIL(hoard.stop.reached);
  struct thread *waiter = start_sleeper(acquire_lock, hoard.locks[0]);
  tram_release(hoard.locks[MANY - 1]); /* it is still held */
  hoard.stop.lifted = true;
  assert_ok(finish(hoarder));
  assert_ok(finish(waiter));
  for (size_t i = 0; i < MANY - 1; i++) {
    assert_ok(tram_lock_acquire(hoard.locks[i], 0));
    assert_ok(tram_lock_release(hoard.locks[i]));
    tram_release(hoard.locks[i]);
  }
  assert_int_equal(tram_stat(TRAM_OBJECTS), objects);
}

static int release_and_exit(tram_tx *tx UNUSED, void *lock) {
  tram_lock_release(lock);
  pthread_exit(NULL);
}

static int exit_while_releasing(void *lock) {
  return tram_lock_acquire(lock, 0) || tram_atomic(release_and_exit, lock);
}

TEST(a_thread_that_ends_in_a_body_releases_its_locks) {
  tram_lock *lock = tram_lock_new();
  assert_ok(finish(start(exit_while_releasing, lock)));
  assert_false(is_held(lock));
  tram_release(lock);
}

/* ---- Subscription ---- */

struct guarded {
  tram_lock *lock;
  tram_word left, right; /* equal, except under the lock */
  atomic_int attempts, members;
  struct thread *locker;
};

static int add_to_both(tram_tx *tx, void *arg) {
  struct guarded *guarded = arg;
  tram_lock_subscribe(guarded->lock);
  if (tram_load(tx, &guarded->left) != tram_load(tx, &guarded->right)) return BROKEN;
  add(tx, &guarded->left, 1);
  add(tx, &guarded->right, 1);
  return 0;
}

static int add_under_the_lock(void *arg) {
  struct guarded *guarded = arg;
  if (tram_lock_acquire(guarded->lock, TRAM_FOREVER)) return BROKEN;
  guarded->left++;
  sched_yield();
  guarded->right++;
  return tram_lock_release(guarded->lock);
}

TEST(a_release_lets_all_subscribers_go_on) {
  struct guarded guarded = {.lock = tram_lock_new()};
  struct thread *subscribers[CROWD];
  assert_ok(tram_lock_acquire(guarded.lock, 0));
  guarded.left++;
  for (size_t i = 0; i < CROWD; i++) subscribers[i] = start_sleeper(add_to_both, &guarded);
  guarded.right++;
  assert_ok(tram_lock_release(guarded.lock));
  assert_int_equal(count_failures(subscribers, CROWD), 0);
  assert_int_equal(guarded.left, CROWD + 1);
  tram_release(guarded.lock);
}

static int subscribe_beside_another(tram_tx *tx, void *arg) {
  leave_hardware();
  struct guarded *guarded = arg;
  guarded->attempts++;
  add_to_both(tx, guarded);
  return elsewhere(subscribe, guarded->lock);
}

TEST(subscribers_do_not_exclude_each_other) {
  struct guarded guarded = {.lock = tram_lock_new()};
  assert_ok(tram_atomic(subscribe_beside_another, &guarded));
  assert_int_equal(guarded.attempts, runs_for(1));
  tram_release(guarded.lock);
}

/* The holder must not touch the data while this attempt can still read it. */
static int subscribe_and_lose_the_lock(tram_tx *tx, void *arg) {
  struct guarded *guarded = arg;
  int result = add_to_both(tx, guarded);
  if (guarded->attempts++) return result;
  tram_word left = guarded->left; /* which has this attempt's write, if that is made in place */
  guarded->locker = start(add_under_the_lock, guarded);
  SPIN_UNTIL(is_held(guarded->lock));
  for (int i = 0; i < 100; i++) sched_yield();
  return guarded->left != left ? BROKEN : result;
}

TEST(a_subscriber_does_not_commit_once_the_lock_is_taken) {
  struct guarded guarded = {.lock = tram_lock_new()};
  assert_ok(tram_atomic(subscribe_and_lose_the_lock, &guarded));
  assert_ok(finish(guarded.locker));
  assert_int_equal(guarded.attempts, runs_for(2));
  assert_int_equal(guarded.left, 2);
  assert_int_equal(guarded.right, 2);
  tram_release(guarded.lock);
}

/* ---- Stress ---- */

enum { ROUNDS = 1500 };

static int lock_or_subscribe(void *arg) {
  struct guarded *guarded = arg;
  bool locks = guarded->members++ % 2;
  for (int i = 0; i < ROUNDS; i++) {
    if (locks ? add_under_the_lock(guarded) : tram_atomic(add_to_both, guarded)) return BROKEN;
    if (!locks) sched_yield();
  }
  return 0;
}

TEST(holders_and_subscribers_exclude_each_other) {
  struct guarded guarded = {.lock = tram_lock_new()};
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_int_equal(run_crowd(lock_or_subscribe, &guarded), 0);
  assert_int_equal(guarded.left, CROWD * ROUNDS);
  assert_int_equal(guarded.right, CROWD * ROUNDS);
  assert_true(tram_stat(TRAM_SLEEPS) > sleeps);
  tram_release(guarded.lock);
}

enum { FORKS = 4 };

struct table {
  tram_lock *forks[FORKS];
  int uses[FORKS];
  atomic_int meals, timeouts;
};

static int dine(void *arg) {
  struct table *table = arg;
  uint64_t seed = fresh_seed();
  while (table->meals < 5000 || table->timeouts < 100) {
    size_t left = random_below(&seed, FORKS), right = random_below(&seed, FORKS);
    struct call take[] = {{acquire_lock, table->forks[left]}, {acquire_lock, table->forks[right]}};
    double patience = random_below(&seed, 2) ? TRAM_FOREVER : random_timeout(&seed);
    int result = tram_within(patience, both_calls, take);
    table->timeouts += result == TRAM_ETIMEOUT;
    if (result == TRAM_ETIMEOUT) continue;
    int uses = table->uses[left];
    sched_yield();
    table->uses[left] = uses + 1;
    table->uses[right]++;
    table->meals++;
    if (result || tram_lock_release(table->forks[left]) || tram_lock_release(table->forks[right]))
      return BROKEN;
  }
  return 0;
}

TEST(locks_taken_in_any_order_in_one_transaction_do_not_deadlock) {
  struct table table = {0};
  for (size_t i = 0; i < FORKS; i++) table.forks[i] = tram_lock_new();
  assert_int_equal(run_crowd(dine, &table), 0);
  int uses = 0;
  for (size_t i = 0; i < FORKS; i++) {
    uses += table.uses[i];
    tram_release(table.forks[i]);
  }
  assert_int_equal(uses, 2 * table.meals);
}

RUN_CASES("lock", CASE(a_lock_is_held_until_its_last_release), CASE(only_the_owner_can_release),
          CASE(bad_calls_are_errors_and_hold_nothing), CASE(an_acquire_times_out),
          CASE(acquires_and_releases_are_undone_with_their_transaction),
          CASE(a_transaction_that_waits_for_one_lock_holds_no_other),
          CASE(a_release_wakes_one_waiter),
          CASE(a_woken_waiter_that_does_not_keep_the_lock_wakes_the_next),
          CASE(the_locks_of_a_thread_that_ends_are_released),
          CASE(a_thread_that_ends_in_a_body_releases_its_locks),
          CASE(a_release_lets_all_subscribers_go_on), CASE(subscribers_do_not_exclude_each_other),
          CASE(a_subscriber_does_not_commit_once_the_lock_is_taken),
          CASE(holders_and_subscribers_exclude_each_other),
          CASE(locks_taken_in_any_order_in_one_transaction_do_not_deadlock))
