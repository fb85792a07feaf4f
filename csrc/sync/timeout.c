#include "timeout.h"

size_t timeout_count_visit(tram_tx *tx, uintptr_t site) {
  struct wake_conditions *wake_on = &tx->wake_on;
  for (size_t i = wake_on->visits.count; i--;)
    if (wake_on->visits.items[i].site == site) return wake_on->visits.items[i].count++;
  tx->needs_cleanup = true;
  if (ARRAY_RESERVE(wake_on->visits, 1))
    *ARRAY_PUSH(wake_on->visits) = (struct site_visits){site, 1};
  else
    tx_fail(tx, TRAM_ENOMEM);
  return 0;
}

static nanos_t timeout_deadline(tram_tx *tx, const struct timeout *timeout, nanos_t now) {
  struct wake_conditions *wake_on = &tx->wake_on;
  if (timeout->start == SINCE_CLOCK_ORIGIN) return clock_after(0, timeout->seconds);
  nanos_t deadline = clock_after(timeout->start ? timeout->start : now, timeout->seconds);
  struct timers *timers = &wake_on->timers;
  for (size_t left = timers->earlier; left; left--) {
    struct timer *timer = &timers->list.items[timers->next++ % timers->earlier];
    if (timer->site != timeout->site || timer->visit != timeout->visit) continue;
    /* A rerun may ask for less time than is left, but asking for more would be a restart. */
    if (deadline < timer->deadline) timer->deadline = deadline;
    return timer->deadline;
  }
  if (ARRAY_RESERVE(wake_on->timers.list, 1))
    *ARRAY_PUSH(wake_on->timers.list) = (struct timer){timeout->site, timeout->visit, deadline};
  else
    tx_fail(tx, TRAM_ENOMEM);
  return deadline;
}

static void timeout_wake_by(tram_tx *tx, nanos_t deadline) {
  struct wake_conditions *wake_on = &tx->wake_on;
  if (!wake_on->has_deadline || deadline < wake_on->deadline) wake_on->deadline = deadline;
  wake_on->has_deadline = true;
  tx->needs_cleanup = true;
}

bool timeout_has_expired(tram_tx *tx, const struct timeout *timeout) {
  if (timeout->seconds <= 0) return true;
  nanos_t now = clock_now(), deadline = timeout_deadline(tx, timeout, now);
  if (deadline <= now) return true;
  timeout_wake_by(tx, deadline);
  return false;
}

int timeout_never_ready(tram_tx *tx, void *seconds) {
  if (!(*(const double *)seconds < TRAM_FOREVER)) timeout_wake_by(tx, NEVER);
  return NOT_READY;
}
