#include "chaos.h"

#include "../os/futex.h"
#include "scope.h"

static bool chaos_is_dry_run(const tram_tx *tx) {
  return (tx->flags & SCOPE_BODY) && tx->chaos.dry_run == DRY_RUN_DUE;
}

COLD bool chaos_stop_dry_run(tram_tx *tx, bool at_commit) {
  if (!chaos_is_dry_run(tx) || !tx_is_running(tx)) return false;
  /* An attempt that would have lost here is a conflict like any other, and no dry run. */
  if ((!at_commit || attempt_has_writes(&tx->attempt)) && !tx_validate(tx)) return true;
  tx->chaos.dry_run = DRY_RUN_STOPPED;
  attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
  return true;
}

COLD bool chaos_end_dry_run(tram_tx *tx) {
  bool failed = tx_is_running(tx) || tx->attempt.state == ATTEMPT_FAILED;
  if (tx->chaos.dry_run != DRY_RUN_STOPPED && !(failed && chaos_is_dry_run(tx))) return false;
  tx->chaos.dry_run = DRY_RUN_OVER;
  return true;
}

COLD uint32_t chaos_random(tram_tx *tx) {
  /* The clock makes each run differ, and the address each thread. */
  if (!tx->chaos.random) tx->chaos.random = (uint64_t)clock_now() ^ (uintptr_t)tx;
  tx->chaos.random = tx->chaos.random * 6364136223846793005U + 1442695040888963407U;
  return (uint32_t)(tx->chaos.random >> 33);
}

/* In nanoseconds: enough for another processor's commit, and for another thread's on this one. */
enum { CHAOS_LONGEST_IDLE = 10000, CHAOS_LONGEST_SLEEP = 100000 };

COLD void chaos_delay(tram_tx *tx) {
  uint32_t kind = chaos_random(tx) % 64, length = chaos_random(tx);
  _Atomic uint32_t unchanging = 0;
  if (kind == 0)
    futex_wait(&unchanging, 0, clock_now() + length % CHAOS_LONGEST_SLEEP);
  else if (kind == 1)
    sched_yield();
  else if (kind < 24)
    cpu_idle_until(clock_now() + length % CHAOS_LONGEST_IDLE);
}
