/* Timeouts inside transactions.
 *
 * A timed call blocks like any other, and adds its deadline to what wakes the attempt. When the
 * body reruns, the call must find the deadline that it had. So it is known by its site, a number
 * that the caller derives from where it is in the program, and by which visit to that site it is.
 */
#ifndef TRAM_SYNC_TIMEOUT_H
#define TRAM_SYNC_TIMEOUT_H

#include "../tx/tx.h"

/* What an operation returns, besides 0 and Tram's errors, if it can go on only after a change.
 * TRAM_EUNWIND is what it returns if the attempt has stopped. */
enum { NOT_READY = 1 };

/* Stops the attempt for an operation's result other than 0, and returns false. */
INLINE bool tx_stop_for(tram_tx *tx, int result) {
  return result == NOT_READY ? tx_block(tx) : tx_fail(tx, result);
}

/* As a timeout's start, this makes it a deadline. */
#define SINCE_CLOCK_ORIGIN ((nanos_t)-1)

struct timeout {
  double seconds; /* not NaN */
  uintptr_t site;
  size_t visit;
  nanos_t start; /* 0 for "when it first blocks", which spares other calls the clock */
};

INLINE bool timeout_is_timed(double seconds) { return seconds > 0 && seconds < TRAM_FOREVER; }

INTERNAL size_t timeout_count_visit(tram_tx *tx, uintptr_t site);

/* Call at the start of a timed call in each attempt, whether or not it will block. */
INLINE struct timeout timeout_visit(tram_tx *tx, double seconds, uintptr_t site) {
  size_t visit = timeout_is_timed(seconds) ? timeout_count_visit(tx, site) : 0;
  return (struct timeout){seconds, site, visit, 0};
}

/* Whether the time is up. If it is not, that will wake the attempt. */
INTERNAL bool timeout_has_expired(tram_tx *tx, const struct timeout *timeout);

/* Turns NOT_READY into TRAM_ETIMEOUT, or else blocks the attempt. Other results pass through. */
INLINE int timeout_or_block(tram_tx *tx, const struct timeout *timeout, int result) {
  if (likely(result != NOT_READY)) return result;
  if (timeout->seconds < TRAM_FOREVER && timeout_has_expired(tx, timeout)) return TRAM_ETIMEOUT;
  tx_block(tx);
  return TRAM_EUNWIND;
}

/* The operation that a sleep is: it can only time out. `seconds` points to its timeout. */
INTERNAL int timeout_never_ready(tram_tx *tx, void *seconds);

#endif
