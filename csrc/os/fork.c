#include "fork.h"

#include "futex.h"

#include <pthread.h>

INTERNAL_DEFINE bool fork_is_cut_off;
INTERNAL_DEFINE unsigned fork_generation;

static _Atomic uint32_t fork_users, fork_leavers;

void fork_count_users(int change) { atomic_fetch_add(&fork_users, (uint32_t)change); }

static pthread_key_t fork_leaver_key;
static bool fork_has_leaver_key;

static void fork_count_gone(void) {
  if (atomic_fetch_sub(&fork_leavers, 1) == 1) futex_wake(&fork_leavers);
}

/* It asks for a second round of destructors, so as to come after those of other libraries. */
static void fork_on_thread_exit(void *round) {
  if (round != &fork_leaver_key || pthread_setspecific(fork_leaver_key, &fork_leavers) != 0)
    fork_count_gone();
}

static void fork_make_leaver_key(void) {
  fork_has_leaver_key = pthread_key_create(&fork_leaver_key, fork_on_thread_exit) == 0;
}

void fork_begin_leaving(void) { atomic_fetch_add(&fork_leavers, 1); }

void fork_end_leaving(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, fork_make_leaver_key);
  if (!fork_has_leaver_key || pthread_setspecific(fork_leaver_key, &fork_leaver_key) != 0)
    fork_count_gone();
}

void fork_await_leavers(void) {
  nanos_t deadline = clock_now() + NANOS_PER_SECOND;
  for (uint32_t left; (left = atomic_load(&fork_leavers)) && clock_now() < deadline;)
    futex_wait(&fork_leavers, left, deadline);
}

bool fork_begin_child(bool caller_is_user) {
  fork_generation++;
  if (atomic_load(&fork_users) > caller_is_user || atomic_load(&fork_leavers))
    fork_is_cut_off = true;
  atomic_store(&fork_leavers, 0);
  return fork_is_cut_off;
}
