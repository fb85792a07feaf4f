/* A thread's sleep, and what a language that runs on the thread adds to it. */
#ifndef TRAM_SYNC_SLEEP_H
#define TRAM_SYNC_SLEEP_H

#include "wait_list.h"

struct wait_hooks {
  /* Tests a predicate that is written in that language. */
  bool (*test)(const struct wait_hooks *self, tram_tx *tx, void *predicate);
  void (*describe)(const struct wait_hooks *self, struct wait_record *record);
  /* Whether its handler for Ctrl-C has run. NULL if that means nothing to this thread. */
  bool (*has_caught_signal)(const struct wait_hooks *self);
  /* Returns the status with which the wait ends. NULL if that is not for this thread to report. */
  int (*report_deadlock)(const struct wait_hooks *self);
};

enum { WAIT_SIGNALLED = -99 };

/* Sleeps until the parker has PARKER_WOKEN or PARKER_RETEST, the deadline has passed, or perhaps
 * for less; and if `is_cancellable`, until the thread must stop. Returns 0, WAIT_SIGNALLED or
 * the status of a deadlock. `hooks` may be NULL. */
INTERNAL int sleep_once(tram_tx *tx, bool is_cancellable, struct parker *parker, nanos_t deadline,
                        enum sleep_kind kind, const struct wait_hooks *hooks);

#endif
