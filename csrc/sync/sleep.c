#include "sleep.h"

#include "../os/sigint.h"

static bool sleep_was_signalled(const struct wait_hooks *hooks) {
  return hooks && hooks->has_caught_signal && hooks->has_caught_signal(hooks);
}

static void sleep_set_awake(tram_tx *tx, bool is_awake) {
  for (int kind = 0; kind < MEMORY_KINDS; kind++) activity_set_awake(&tx->activity[kind], is_awake);
}

int sleep_once(tram_tx *tx, bool is_cancellable, struct parker *parker, nanos_t deadline,
               enum sleep_kind kind, const struct wait_hooks *hooks) {
  const uint32_t signals = PARKER_WOKEN | PARKER_RETEST | PARKER_SIGINT;
  bool reports = hooks && hooks->report_deadlock, heeds = hooks && hooks->has_caught_signal;
  if (reports && kind == SLEEP_ENDLESS) kind = SLEEP_OF_SCRIPT;
  if (reports && kind == SLEEP_IDLE) kind = SLEEP_TIMED;
  reclaim_before_sleep(tx);
  if (heeds) {
    deadline = deadline_for_signals(deadline);
    sigint_watch(parker);
  }
  bool is_signalled = sleep_was_signalled(hooks);
  if (!is_signalled) {
    sleep_set_awake(tx, false);
    if (is_cancellable)
      thread_park(tx->thread, parker, signals, deadline, kind);
    else
      deadlock_wait(parker, signals, deadline, kind);
    sleep_set_awake(tx, true);
  }
  if (heeds) sigint_unwatch(parker);
  if (is_signalled) return WAIT_SIGNALLED;
  if (!reports || !(parker_signals(parker) & PARKER_DEADLOCKED)) return 0;
  parker_clear(parker, PARKER_DEADLOCKED);
  /* A signal may come with the end of the last other thread, and then it is no deadlock. */
  return sleep_was_signalled(hooks) ? WAIT_SIGNALLED : hooks->report_deadlock(hooks);
}
