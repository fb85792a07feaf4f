/* Condition variables: whom a notification reaches, from each of the three ways to wait. */
#include "support.h"

#ifdef _WIN32 /* an SRWLOCK has no owner, but it can be seen to be held */
#include <windows.h>

#define pthread_mutex_init(mutex, attributes) InitializeSRWLock(mutex)
#define pthread_mutex_destroy(mutex) ((void)(mutex))
#define pthread_mutex_lock lock_srw
#define pthread_mutex_unlock unlock_srw

static int lock_srw(SRWLOCK *mutex) { return AcquireSRWLockExclusive(mutex), 0; }

static int unlock_srw(SRWLOCK *mutex) {
  bool was_free = TryAcquireSRWLockExclusive(mutex);
  return ReleaseSRWLockExclusive(mutex), was_free;
}
#endif

enum context { IN_A_TRANSACTION, UNDER_A_LOCK, UNDER_A_MUTEX, CONTEXTS };

struct room {
  tram_cond *cond;
  tram_lock *lock;
  tram_mutex mutex;
  atomic_size_t returned;
};

struct waiter {
  struct room *room;
  enum context context;
  double timeout, priority;
  struct thread *thread;
};

static void open_room(struct room *room, enum tram_cond_order order) {
  *room = (struct room){.cond = tram_cond_new(order), .lock = tram_lock_new()};
  pthread_mutexattr_t checked;
  pthread_mutexattr_init(&checked);
  pthread_mutexattr_settype(&checked, PTHREAD_MUTEX_ERRORCHECK);
  pthread_mutex_init(&room->mutex, &checked);
  pthread_mutexattr_destroy(&checked);
}

static void close_room(struct room *room) {
  tram_release(room->cond);
  tram_release(room->lock);
  pthread_mutex_destroy(&room->mutex);
}

static int wait_in_body(tram_tx *tx, void *arg) {
  struct waiter *waiter = arg;
  tram_cond_wait(tx, waiter->room->cond, NULL, NULL, waiter->timeout, waiter->priority);
}

/* The wait's result, or BROKEN if it came back without its lock. */
static int wait_once(void *arg) {
  struct waiter *waiter = arg;
  struct room *room = waiter->room;
  int result;
  if (waiter->context == IN_A_TRANSACTION) {
    result = tram_atomic(wait_in_body, waiter);
  } else if (waiter->context == UNDER_A_LOCK) {
    tram_lock_acquire(room->lock, TRAM_FOREVER);
    result = tram_cond_wait_lock(room->cond, room->lock, waiter->timeout, waiter->priority);
    if (tram_lock_release(room->lock)) result = BROKEN;
  } else {
    pthread_mutex_lock(&room->mutex);
    result = tram_cond_wait_mutex(room->cond, &room->mutex, waiter->timeout, waiter->priority);
    if (pthread_mutex_unlock(&room->mutex)) result = BROKEN;
  }
  room->returned++;
  return result;
}

/* Waiters of all three kinds, in order. */
static void fill_room(struct room *room, struct waiter *waiters, const double *priorities) {
  for (size_t i = 0; i < CROWD; i++) {
    waiters[i] = (struct waiter){room, i % CONTEXTS, TRAM_FOREVER, priorities[i], NULL};
    waiters[i].thread = start_until_asleep(wait_once, &waiters[i]);
  }
}

static const double ranks[CROWD] = {1, -INFINITY, 5, 1, INFINITY, -2.5, 5, 0};

static void assert_order(enum tram_cond_order order, int (*notify)(tram_cond *),
                         const size_t *expected) {
  struct room room;
  struct waiter waiters[CROWD];
  open_room(&room, order);
  fill_room(&room, waiters, ranks);
  for (size_t i = 0; i < CROWD; i++) {
    assert_ok(notify(room.cond));
    assert_ok(finish(waiters[expected[i]].thread));
    give_others_a_chance();
    assert_int_equal(room.returned, i + 1);
  }
  close_room(&room);
}

TEST(notify_one_follows_the_order_and_ignores_priority) {
  assert_order(TRAM_FIFO, tram_cond_notify_one, (size_t[]){0, 1, 2, 3, 4, 5, 6, 7});
  assert_order(TRAM_LIFO, tram_cond_notify_one, (size_t[]){7, 6, 5, 4, 3, 2, 1, 0});
}

TEST(notify_best_goes_by_priority_and_then_by_order) {
  assert_order(TRAM_FIFO, tram_cond_notify_best, (size_t[]){4, 2, 6, 0, 3, 7, 5, 1});
  assert_order(TRAM_LIFO, tram_cond_notify_best, (size_t[]){4, 6, 2, 3, 0, 7, 5, 1});
}

TEST(notify_all_reaches_all_present_and_nobody_later) {
  for (int order = TRAM_FIFO; order <= TRAM_LIFO; order++) {
    struct room room;
    struct waiter waiters[CROWD];
    open_room(&room, order);
    fill_room(&room, waiters, ranks);
    assert_ok(tram_cond_notify_all(room.cond));
    for (size_t i = 0; i < CROWD; i++) assert_ok(finish(waiters[i].thread));
    assert_int_equal(wait_once(&(struct waiter){.room = &room}), TRAM_ETIMEOUT);
    close_room(&room);
  }
}

TEST(a_notification_with_no_waiter_is_not_kept) {
  struct room room;
  open_room(&room, TRAM_FIFO);
  for (int context = 0; context < CONTEXTS; context++) {
    assert_ok(tram_cond_notify_one(room.cond));
    assert_ok(tram_cond_notify_all(room.cond));
    assert_ok(tram_cond_notify_best(room.cond));
    double start = tram_now();
    assert_int_equal(wait_once(&(struct waiter){&room, context, BRIEF, 0, NULL}), TRAM_ETIMEOUT);
    assert_true(tram_now() - start >= BRIEF);
    assert_int_equal(wait_once(&(struct waiter){&room, context, -1, 0, NULL}), TRAM_ETIMEOUT);
  }
  close_room(&room);
}

TEST(a_waiter_that_timed_out_leaves_the_others_in_line) {
  for (int order = TRAM_FIFO; order <= TRAM_LIFO; order++) {
    struct room room;
    open_room(&room, order);
    struct waiter patient = {.room = &room, .timeout = TRAM_FOREVER};
    struct waiter hasty = {.room = &room, .timeout = BRIEF / 4, .priority = 9};
    struct thread *threads[2];
    for (size_t i = 0; i < 2; i++) {
      assert_int_equal(wait_once(&hasty), TRAM_ETIMEOUT);
      threads[i] = start_until_asleep(wait_once, &patient);
    }
    assert_int_equal(wait_once(&hasty), TRAM_ETIMEOUT);
    assert_ok(tram_cond_notify_best(room.cond));
    assert_ok(finish(threads[order == TRAM_LIFO]));
    assert_ok(tram_cond_notify_one(room.cond));
    assert_ok(finish(threads[order != TRAM_LIFO]));
    close_room(&room);
  }
}

/* ---- Notifying in a transaction ---- */

static int notify_one(tram_tx *tx UNUSED, void *cond) { return tram_cond_notify_one(cond); }
static int notify_all(tram_tx *tx UNUSED, void *cond) { return tram_cond_notify_all(cond); }
static int notify_best(tram_tx *tx UNUSED, void *cond) { return tram_cond_notify_best(cond); }

static int halt_in_body(tram_tx *tx UNUSED, void *stop) { return halt_at(stop); }

TEST(a_notification_takes_effect_only_at_the_commit) {
  tram_body *notifiers[] = {notify_one, notify_all, notify_best};
  for (size_t i = 0; i < COUNT(notifiers); i++) {
    struct room room;
    open_room(&room, TRAM_FIFO);
    struct waiter waiter = {&room, i % CONTEXTS, TRAM_FOREVER, 0, NULL};
    waiter.thread = start_until_asleep(wait_once, &waiter);
    uint64_t wakeups = tram_stat(TRAM_WAKEUPS);

    struct call notify = {notifiers[i], room.cond};
    assert_int_equal(tram_atomic(call_and_refuse, &notify), REFUSED);
    assert_ok(tram_or_else(call_and_block, &notify, do_nothing, NULL));
    assert_int_equal(tram_within(0, call_and_block, &notify), TRAM_ETIMEOUT);
    assert_int_equal(atomic_read_only(notify.body, notify.arg), TRAM_EREADONLY);
    struct stop stop = {0};
    struct thread *notifier =
        start_atomic(both_calls, (struct call[]){notify, {halt_in_body, &stop}});
    SPIN_UNTIL(stop.reached);
    give_others_a_chance();
    assert_int_equal(tram_stat(TRAM_WAKEUPS), wakeups);
    stop.lifted = true;
    assert_ok(finish(notifier));
    assert_ok(finish(waiter.thread));
    close_room(&room);
  }
}

struct rerun {
  tram_word word;
  int attempts;
};

static int conflict_once(tram_tx *tx, void *arg) {
  struct rerun *rerun = arg;
  tram_load(tx, &rerun->word);
  return rerun->attempts++ ? 0 : elsewhere(increment, &rerun->word);
}

TEST(each_notification_of_a_transaction_counts_once) {
  struct room room;
  struct waiter waiters[CROWD];
  struct rerun rerun = {0};
  open_room(&room, TRAM_FIFO);
  fill_room(&room, waiters, ranks);
  struct call two[] = {{notify_best, room.cond}, {notify_one, room.cond}};
  assert_ok(tram_atomic(both_calls, (struct call[]){{both_calls, two}, {conflict_once, &rerun}}));
  assert_int_equal(rerun.attempts, runs_for(2));
  SPIN_UNTIL(waiters[0].thread->done && waiters[4].thread->done);
  give_others_a_chance();
  assert_int_equal(room.returned, 2);
  assert_ok(tram_cond_notify_all(room.cond));
  for (size_t i = 0; i < CROWD; i++) assert_ok(finish(waiters[i].thread));
  close_room(&room);
}

/* ---- Under a lock or a mutex ---- */

static int wait_holding_three(void *arg) {
  struct room *room = arg;
  for (int i = 0; i < 3; i++) tram_lock_acquire(room->lock, 0);
  if (tram_cond_wait_lock(room->cond, room->lock, TRAM_FOREVER, 0)) return BROKEN;
  room->returned++;
  for (int i = 0; i < 3; i++)
    if (tram_lock_release(room->lock)) return BROKEN;
  return tram_lock_release(room->lock) != TRAM_ENOTOWNER;
}

TEST(a_wait_gives_up_all_holds_and_takes_them_back) {
  struct room room;
  open_room(&room, TRAM_FIFO);
  struct thread *waiter = start_until_asleep(wait_holding_three, &room);
  assert_ok(tram_lock_acquire(room.lock, 0));
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_ok(tram_cond_notify_one(room.cond));
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
  assert_int_equal(room.returned, 0);
  assert_ok(tram_lock_release(room.lock));
  assert_ok(finish(waiter));
  close_room(&room);
}

static int wait_with_lock_in_body(tram_tx *tx UNUSED, void *arg) {
  struct room *room = arg;
  return tram_cond_wait_lock(room->cond, room->lock, TRAM_FOREVER, 0);
}

static int wait_with_mutex_in_body(tram_tx *tx UNUSED, void *arg) {
  struct room *room = arg;
  return tram_cond_wait_mutex(room->cond, &room->mutex, TRAM_FOREVER, 0);
}

TEST(a_refused_wait_keeps_the_lock_and_joins_no_line) {
  struct room room;
  open_room(&room, TRAM_FIFO);
  assert_int_equal(tram_cond_wait_lock(room.cond, room.lock, TRAM_FOREVER, 0), TRAM_ENOTOWNER);
  assert_ok(tram_lock_acquire(room.lock, 0));
  assert_ok(pthread_mutex_lock(&room.mutex));
  assert_int_equal(tram_atomic(wait_with_lock_in_body, &room), TRAM_EENCLOSED);
  assert_int_equal(tram_atomic(wait_with_mutex_in_body, &room), TRAM_EENCLOSED);
  assert_int_equal(tram_cond_wait_lock(NULL, room.lock, 0, 0), TRAM_EINVAL);
  assert_int_equal(tram_cond_wait_lock(room.cond, NULL, 0, 0), TRAM_EINVAL);
  assert_int_equal(tram_cond_wait_mutex(NULL, &room.mutex, 0, 0), TRAM_EINVAL);
  assert_int_equal(tram_cond_wait_mutex(room.cond, NULL, 0, 0), TRAM_EINVAL);
  assert_ok(tram_lock_release(room.lock));
  assert_ok(pthread_mutex_unlock(&room.mutex));
  for (int context = 0; context < CONTEXTS; context++) {
    assert_int_equal(wait_once(&(struct waiter){&room, context, NAN, 0, NULL}), TRAM_EINVAL);
    assert_int_equal(wait_once(&(struct waiter){&room, context, 0, NAN, NULL}), TRAM_EINVAL);
  }
  assert_int_equal(tram_cond_notify_one(NULL), TRAM_EINVAL);
  assert_int_equal(tram_cond_notify_all(NULL), TRAM_EINVAL);
  assert_int_equal(tram_cond_notify_best(NULL), TRAM_EINVAL);

  struct waiter waiter = {.room = &room, .timeout = TRAM_FOREVER};
  waiter.thread = start_until_asleep(wait_once, &waiter);
  assert_ok(tram_cond_notify_one(room.cond));
  assert_ok(finish(waiter.thread));
  close_room(&room);
}

/* ---- Stress ---- */

struct raffle {
  struct room room;
  atomic_int members, heard, timeouts;
  atomic_bool over;
};

static int wait_hastily(void *arg) {
  struct raffle *raffle = arg;
  struct waiter waiter = {.room = &raffle->room, .context = raffle->members++ % CONTEXTS};
  uint64_t seed = fresh_seed();
  while (!raffle->over) {
    waiter.timeout = random_timeout(&seed);
    waiter.priority = random_below(&seed, 3);
    int result = wait_once(&waiter);
    if (result && result != TRAM_ETIMEOUT) return BROKEN;
    ++*(result ? &raffle->timeouts : &raffle->heard);
  }
  return 0;
}

/* The line is LIFO and a reserve of patient waiters, of the lowest priority, is at its back. So
 * each notification has a taker: a hasty waiter, or else the newest of those. */
TEST(notifications_sent_equal_those_heard_despite_timeouts) {
  struct raffle raffle = {0};
  open_room(&raffle.room, TRAM_LIFO);
  tram_cond *cond = raffle.room.cond;
  struct waiter last = {&raffle.room, IN_A_TRANSACTION, TRAM_FOREVER, -1, NULL};
  for (int round = 0; round < 20 || raffle.heard < 500 || raffle.timeouts < 500; round++) {
    enum { RESERVE = 16 };
    struct thread *reserve[RESERVE], *hasty[CROWD];
    for (size_t i = 0; i < RESERVE; i++) reserve[i] = start_until_asleep(wait_once, &last);
    raffle.over = false;
    int heard_before = raffle.heard;
    for (size_t i = 0; i < CROWD; i++) hasty[i] = start(wait_hastily, &raffle);
    for (size_t i = 0; i < RESERVE; i++) {
      int timeouts = raffle.timeouts;
      SPIN_UNTIL(raffle.timeouts > timeouts);
      assert_ok(i % 2 ? tram_cond_notify_one(cond) : tram_cond_notify_best(cond));
    }
    raffle.over = true;
    assert_int_equal(count_failures(hasty, CROWD), 0);

    /* As many of the reserve as the hasty ones did not take must come, and no more. */
    size_t expected = RESERVE - (size_t)(raffle.heard - heard_before);
    for (size_t i = 0; i < expected; i++) assert_ok(finish(reserve[RESERVE - 1 - i]));
    for (size_t left = RESERVE - expected; left; left--) {
      assert_false(reserve[left - 1]->done);
      assert_ok(tram_cond_notify_one(cond));
      assert_ok(finish(reserve[left - 1]));
    }
  }
  close_room(&raffle.room);
}

enum { HANDOVERS = 400 };

/* A permit passes straight to a waiter, so a wait that ended for no reason would break exclusion,
 * and one that never ended would hang. */
struct baton {
  struct room room;
  enum context context;
  tram_word wanting;
  int uses;
};

static int join_in_body(tram_tx *tx, void *arg) {
  struct baton *baton = arg;
  add(tx, &baton->wanting, 1);
  if (tram_load(tx, &baton->wanting) == 1) return 0;
  tram_cond_wait(tx, baton->room.cond, NULL, NULL, TRAM_FOREVER, 0);
}

static int take_the_baton(struct baton *baton) {
  struct room *room = &baton->room;
  if (baton->context == IN_A_TRANSACTION) return tram_atomic(join_in_body, baton);
  int result = 0;
  if (baton->context == UNDER_A_LOCK) {
    tram_lock_acquire(room->lock, TRAM_FOREVER);
    if (baton->wanting++) result = tram_cond_wait_lock(room->cond, room->lock, TRAM_FOREVER, 0);
    return result || tram_lock_release(room->lock);
  }
  pthread_mutex_lock(&room->mutex);
  if (baton->wanting++) result = tram_cond_wait_mutex(room->cond, &room->mutex, TRAM_FOREVER, 0);
  return result || pthread_mutex_unlock(&room->mutex);
}

static int pass_the_baton(struct baton *baton) {
  struct room *room = &baton->room;
  struct call pass[] = {{decrement, &baton->wanting}, {notify_one, room->cond}};
  if (baton->context == IN_A_TRANSACTION) return tram_atomic(both_calls, pass);
  if (baton->context == UNDER_A_LOCK)
    return tram_lock_acquire(room->lock, TRAM_FOREVER) || tram_atomic(both_calls, pass) ||
           tram_lock_release(room->lock);
  return pthread_mutex_lock(&room->mutex) || tram_atomic(both_calls, pass) ||
         pthread_mutex_unlock(&room->mutex);
}

static int run_with_the_baton(void *arg) {
  struct baton *baton = arg;
  for (int i = 0; i < HANDOVERS; i++) {
    if (take_the_baton(baton)) return BROKEN;
    int uses = baton->uses;
    sched_yield();
    baton->uses = uses + 1;
    if (pass_the_baton(baton)) return BROKEN;
  }
  return 0;
}

TEST(no_wakeup_is_spurious_or_lost) {
  for (int context = 0; context < CONTEXTS; context++) {
    struct baton baton = {.context = context};
    open_room(&baton.room, TRAM_FIFO);
    uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
    assert_int_equal(run_crowd(run_with_the_baton, &baton), 0);
    assert_int_equal(baton.uses, CROWD * HANDOVERS);
    assert_true(tram_stat(TRAM_WAKEUPS) > wakeups);
    close_room(&baton.room);
  }
}

RUN_CASES("cond", CASE(notify_one_follows_the_order_and_ignores_priority),
          CASE(notify_best_goes_by_priority_and_then_by_order),
          CASE(notify_all_reaches_all_present_and_nobody_later),
          CASE(a_notification_with_no_waiter_is_not_kept),
          CASE(a_waiter_that_timed_out_leaves_the_others_in_line),
          CASE(a_notification_takes_effect_only_at_the_commit),
          CASE(each_notification_of_a_transaction_counts_once),
          CASE(a_wait_gives_up_all_holds_and_takes_them_back),
          CASE(a_refused_wait_keeps_the_lock_and_joins_no_line),
          CASE(notifications_sent_equal_those_heard_despite_timeouts),
          CASE(no_wakeup_is_spurious_or_lost))
