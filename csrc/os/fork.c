#include "fork.h"

#include "futex.h"

INTERNAL_DEFINE bool fork_is_cut_off;
INTERNAL_DEFINE unsigned fork_generation;

static _Atomic uint32_t fork_users, fork_leavers;

void fork_count_users(int change) { atomic_fetch_add(&fork_users, (uint32_t)change); }

void fork_count_leavers(int change) {
  if (atomic_fetch_add(&fork_leavers, (uint32_t)change) == 1) futex_wake(&fork_leavers);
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
