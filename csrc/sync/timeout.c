#include "timeout.h"

size_t timeout_count_visit(tram_tx *tx, uintptr_t site) {
  struct wakers *wakers = &tx->wakers;
  for (size_t i = wakers->visits.count; i--;)
    if (wakers->visits.items[i].site == site) return wakers->visits.items[i].count++;
  tx->untidy = true;
  if (ARRAY_RESERVE(wakers->visits, 1))
    *ARRAY_PUSH(wakers->visits) = (struct site_visits){site, 1};
  else
    tx_fail(tx, TRAM_ENOMEM);
  return 0;
}

static nanos_t timeout_deadline(tram_tx *tx, const struct timeout *timeout, nanos_t now) {
  struct wakers *wakers = &tx->wakers;
  if (timeout->start == SINCE_CLOCK_ORIGIN) return clock_after(0, timeout->seconds);
  nanos_t deadline = clock_after(timeout->start ? timeout->start : now, timeout->seconds);
  for (size_t i = 0; i < wakers->timers.list.count; i++) {
    struct timer *timer = &wakers->timers.list.items[i];
    if (timer->site != timeout->site || timer->visit != timeout->visit) continue;
    /* A rerun may ask for less time than is left, but asking for more would be a restart. */
    if (deadline < timer->deadline) timer->deadline = deadline;
    return timer->deadline;
  }
  if (ARRAY_RESERVE(wakers->timers.list, 1))
    *ARRAY_PUSH(wakers->timers.list) = (struct timer){timeout->site, timeout->visit, deadline};
  else
    tx_fail(tx, TRAM_ENOMEM);
  return deadline;
}

static void timeout_wake_by(tram_tx *tx, nanos_t deadline) {
  struct wakers *wakers = &tx->wakers;
  if (!wakers->has_deadline || deadline < wakers->deadline) wakers->deadline = deadline;
  wakers->has_deadline = true;
  tx->untidy = true;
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
