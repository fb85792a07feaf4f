/* What the library asks of the system: locks, futexes, fences and time. The linker sends a call of
 * NAME here if there is a __wrap_NAME. */
#include "machine.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>

/* ---- Locks. The first word counts readers, or is WRITER. ---- */

enum { WRITER = -1 };

static bool lock_is_free(const struct thread *thread) { return !*(const int *)thread->awaited; }
static bool lock_has_no_writer(const struct thread *thread) {
  return *(const int *)thread->awaited != WRITER;
}

static int lock_take(int *lock, bool is_exclusive) {
  SELF->awaited = lock;
  memory_fence(lock, true, is_exclusive ? lock_is_free : lock_has_no_writer);
  SELF->awaited = NULL;
  int readers = (int)memory_read(lock, sizeof *lock);
  *lock = is_exclusive ? WRITER : readers + 1;
  SELF->locks_held += is_exclusive;
  return 0;
}

static int lock_release(int *lock) {
  memory_fence(NULL, false, NULL);
  int holders = (int)memory_read(lock, sizeof *lock);
  if (!holders) fail("a lock that nobody holds was released");
  *lock = holders == WRITER ? 0 : holders - 1;
  SELF->locks_held -= holders == WRITER;
  return 0;
}

int __wrap_pthread_mutex_lock(void *lock) {
  lock_take(lock, true);
  TRACE("locks", lock, 0);
  return 0;
}

int __wrap_pthread_mutex_unlock(void *lock) { return lock_release(lock); }
int __wrap_pthread_rwlock_rdlock(void *lock) { return lock_take(lock, false); }
int __wrap_pthread_rwlock_wrlock(void *lock) { return lock_take(lock, true); }
int __wrap_pthread_rwlock_unlock(void *lock) { return lock_release(lock); }

int __wrap_pthread_once(int *once, void (*function)(void)) {
  if (*once) return 0;
  bool was_concurrent = SPACE->is_concurrent;
  SPACE->is_concurrent = false;
  function();
  SPACE->is_concurrent = was_concurrent;
  *once = 1;
  return 0;
}

/* ---- The end of a thread ---- */

static void (*destructor)(void *);

int __wrap_pthread_key_create(pthread_key_t *key, void (*function)(void *)) {
  if (destructor) fail("the machine has only one thread-specific key");
  destructor = function;
  *key = 0;
  return 0;
}

int __wrap_pthread_setspecific(pthread_key_t key, void *value) {
  (void)key;
  SELF->specific = value;
  return 0;
}

void system_end_thread(void) {
  void *value = SELF->specific;
  SELF->specific = NULL;
  if (value) destructor(value);
}

void __wrap___pthread_register_cancel(void) {}
void __wrap___pthread_unregister_cancel(void) {}

/* ---- Time. Each thread has a clock of its own, as no case passes a time between threads. ---- */

enum { SECOND = 1000000000, READING_TAKES = 60000 /* longer than a spin, which so looks once */ };

double some_timeout(void) {
  SELF->may_leap = true;
  return 1;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *time) {
  (void)clock;
  if (SELF->may_leap && thread_choose(2)) {
    TRACE("finds time up", NULL, 0);
    SELF->may_leap = false;
    SELF->now += SECOND;
  }
  SELF->now += READING_TAKES;
  *time = (struct timespec){SELF->now / SECOND, SELF->now % SECOND};
  return 0;
}

/* ---- Waiting ---- */

void wait_for_store(void) { thread_step(false, memory_has_news); }

/* The library yields only in spins that are timed, and wait_for_store has taken over the rest. */
int __wrap_sched_yield(void) { return 0; }

static bool sleep_may_end(const struct thread *thread) {
  return !thread->awaited || thread->is_timed;
}

static void futex_wait(const void *word, uint32_t expected, const long *timeout) {
  memory_fence(word, false, NULL);
  if (memory_read(word, sizeof expected) != expected) return;
  TRACE("sleeps", word, expected);
  SELF->awaited = word;
  SELF->is_timed = timeout;
  thread_step(true, sleep_may_end);
  if (SELF->awaited && timeout) {
    TRACE("times out", word, 0);
    SELF->now += timeout[0] * SECOND + timeout[1];
    SELF->may_leap = false;
  }
  SELF->awaited = NULL;
  SELF->is_timed = false;
}

static void futex_wake(const void *word) {
  memory_fence(word, true, NULL);
  TRACE("wakes", word, 0);
  for (int id = 0; id < MAX_THREADS; id++)
    if (threads[id].is_ready == sleep_may_end && threads[id].awaited == word)
      threads[id].awaited = NULL;
}

static void fence_all(void) {
  thread_step(true, NULL);
  TRACE("fences all", NULL, 0);
  for (int id = 0; id < MAX_THREADS; id++) memory_drain(id);
}

long __wrap_syscall(long number, void *first, int operation, uint32_t value, const long *timeout) {
  enum { WAIT_PRIVATE = 128, WAKE_PRIVATE = 129, PRIVATE_EXPEDITED = 8 };
  if (number == SYS_futex && operation == WAIT_PRIVATE)
    futex_wait(first, value, timeout);
  else if (number == SYS_futex && operation == WAKE_PRIVATE)
    futex_wake(first);
  else if (number != SYS_membarrier)
    fail("the machine lacks system call %ld", number);
  else if ((int)(intptr_t)first == PRIVATE_EXPEDITED)
    fence_all();
  return 0;
}

/* ---- The same answers on every computer ---- */

/* One processor: on more, the library also idles between its looks, which changes nothing. */
int __wrap_sched_getaffinity(int process, size_t size, unsigned char *set) {
  (void)process;
  memset(set, 0, size);
  set[0] = 1;
  return 0;
}

/* No source of random seeds. */
int __wrap_open(void) {
  errno = ENOENT;
  return -1;
}

/* No case forks, and the C library would keep the handlers of every execution. */
int __wrap_pthread_atfork(void) { return 0; }
