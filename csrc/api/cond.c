/* The C calls on locks and condition variables. */
#include "cond.h"

#include "operation.h"

tram_lock *tram_lock_new(void) { return object_new(&lock_type, sizeof(tram_lock)); }

struct lock_call {
  tram_lock *lock;
  uint64_t holds;
};

static int lock_call_acquire(tram_tx *tx, void *arg) {
  const struct lock_call *call = arg;
  return lock_acquire(tx, call->lock, call->holds);
}

/* It privatizes: transactions that had subscribed must be gone before the holder goes on. */
static int lock_call_take(tram_lock *lock, uint64_t holds, double timeout, uintptr_t site) {
  return operation_run(&(struct operation){lock_call_acquire, &(struct lock_call){lock, holds},
                                           lock, true, timeout, site});
}

int tram_lock_acquire(tram_lock *lock, double timeout) {
  return lock_call_take(lock, 1, timeout, CALL_SITE);
}

static int lock_call_release(tram_tx *tx, void *lock) {
  return lock_release(tx, lock, &(uint64_t){1});
}

int tram_lock_release(tram_lock *lock) {
  return operation_run_untimed(lock, lock_call_release, lock);
}

static int lock_call_subscribe(tram_tx *tx, void *lock) {
  return latch_subscribe_to_plain(tx, lock_latch(lock));
}

int tram_lock_subscribe(tram_lock *lock) {
  return operation_run_untimed(lock, lock_call_subscribe, lock);
}

tram_cond *tram_cond_new(enum tram_cond_order order) { return cond_new(order == TRAM_LIFO); }

struct cond_call {
  tram_cond *cond;
  enum notification kind;
  double priority;
  struct lock_call held; /* no lock for a mutex */
  struct cond_waiter *waiter;
};

static int cond_call_notify(tram_tx *tx, void *arg) {
  const struct cond_call *call = arg;
  return cond_notify(tx, call->cond, call->kind);
}

static int cond_call_signal(tram_cond *cond, enum notification kind) {
  return operation_run_untimed(cond, cond_call_notify,
                               &(struct cond_call){.cond = cond, .kind = kind});
}

int tram_cond_notify_one(tram_cond *cond) { return cond_call_signal(cond, NOTIFY_ONE); }
int tram_cond_notify_all(tram_cond *cond) { return cond_call_signal(cond, NOTIFY_ALL); }
int tram_cond_notify_best(tram_cond *cond) { return cond_call_signal(cond, NOTIFY_BEST); }

void tram_cond_wait(tram_tx *tx, tram_cond *cond, tram_continuation *next, void *arg,
                    double timeout, double priority) {
  htm_require_software(&tx->attempt);
  if (!cond || isnan(timeout) || isnan(priority)) checkpoint_fail(tx, TRAM_EINVAL);
  if (tx->flags & SCOPE_OWN_WAIT) checkpoint_fail(tx, TRAM_EENCLOSED);
  cond_commit_and_wait(tx, cond, priority, (struct continuation){NULL, timeout, next, arg});
  checkpoint_jump(tx);
}

static int cond_call_await(tram_tx *tx, struct cond_waiter *waiter, double seconds) {
  return operation_run_on(
      tx, (struct operation){cond_is_notified, waiter, waiter->cond, .seconds = seconds});
}

/* The notifier may have unlinked memory that the waiter goes on to use. */
static int cond_call_leave(tram_tx *tx, struct cond_waiter *waiter, int result) {
  bool failed = result != 0 && result != TRAM_ETIMEOUT;
  if (!cond_leave(tx, waiter, failed) || failed) return result;
  activity_quiesce(&tx->activity[MEMORY_PLAIN]);
  return 0;
}

int cond_call_sleep(tram_tx *tx, struct cond_waiter *waiter, double seconds) {
  return cond_call_leave(tx, waiter, cond_call_await(tx, waiter, seconds));
}

static int cond_call_enqueue(tram_tx *tx, void *arg) {
  struct cond_call *call = arg;
  if (tx->depth > 1) return TRAM_EENCLOSED;
  if (!call->held.lock) return cond_enqueue(tx, call->cond, call->priority, &call->waiter);
  return cond_enqueue_unlocking(tx, call->cond, call->priority, &call->waiter, call->held.lock,
                                &call->held.holds);
}

static int cond_call_join(struct cond_call *call, const void *guard, double timeout) {
  if (!guard || isnan(timeout) || isnan(call->priority)) return TRAM_EINVAL;
  return operation_run_untimed(call->cond, cond_call_enqueue, call);
}

int tram_cond_wait_lock(tram_cond *cond, tram_lock *lock, double timeout, double priority) {
  struct cond_call call = {.cond = cond, .priority = priority, .held.lock = lock};
  int result = cond_call_join(&call, lock, timeout);
  if (result) return result;
  /* It leaves last, so that a notification which it will not report is passed on. */
  tram_tx *tx = tx_for_call();
  result = cond_call_await(tx, call.waiter, timeout);
  int relocked = lock_call_take(lock, call.held.holds, TRAM_FOREVER, 0);
  return cond_call_leave(tx, call.waiter, relocked ? relocked : result);
}

int tram_cond_wait_mutex(tram_cond *cond, pthread_mutex_t *mutex, double timeout, double priority) {
  struct cond_call call = {.cond = cond, .priority = priority};
  int result = cond_call_join(&call, mutex, timeout);
  if (result) return result;
  if (pthread_mutex_unlock(mutex)) {
    cond_leave(tx_for_call(), call.waiter, true);
    return TRAM_ENOTOWNER;
  }
  result = cond_call_sleep(tx_for_call(), call.waiter, timeout);
  pthread_mutex_lock(mutex);
  return result;
}
