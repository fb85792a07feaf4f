/* The one way to wait: undo, register what would wake the transaction, check again, then park. It
 * is the Deschedule of Wang, "Practical Condition Synchronization for Transactional Memory", and
 * like that compares values, so a store of the value that was there wakes nobody.
 *
 * A nap is one such wait. It carries all that the transaction has between attempts, so the
 * descriptor is free meanwhile, and holds back no commit and no reclamation. How to park is the
 * caller's choice: a thread sleeps on the nap's parker, and a task yields until `rouse` puts it on
 * a ready list. */
#ifndef TRAM_SYNC_NAP_H
#define TRAM_SYNC_NAP_H

#include "census.h"
#include "enrolment.h"

/* What the binding adds to a nap. */
struct host {
  bool (*test)(const struct host *self, tram_tx *tx, void *predicate); /* one of its predicates */
  bool (*has_caught_signal)(const struct host *self); /* NULL if signals mean nothing to it */
  void (*describe)(const struct host *self, struct listing *listing);
  /* Returns the status with which the nap ends. NULL if that is not for this thread to report. */
  int (*report_deadlock)(const struct host *self);
};

/* A thread's nap ended because its host has caught a signal. */
enum { NAP_SIGNALLED = -99 };

struct nap {
  /* Set by the caller; the rest is zero to begin with. */
  void (*rouse)(struct nap *self, uint32_t signal); /* from any thread: signals the parker */
  const void *line; /* which sleepers it takes turns with (see tx/watch.h) */

  struct listing listing; /* the caller may fill in its first part */
  struct parker parker;
  struct sleeper sleeper;
  struct enrolment enrolment;
  struct probe *probe;
  struct timers timers;
  nanos_t deadline;
  bool sleeps;  /* false if the transaction turned out to be worth running again at once */
  bool is_idle; /* it waits for nothing at all, on purpose */
  bool counted; /* among TRAM_SLEEPS */
};

/* A nap for the calling thread itself. */
INTERNAL struct nap nap_for_thread(void);

/* Whether the blocked attempt is worth running again already, or becomes so in a short spin. */
INTERNAL bool nap_is_needless(tram_tx *tx);

/* Ends the blocked attempt and closes its outermost scope. Returns 0, TRAM_ENOWAKE or
 * TRAM_ENOMEM, or else `error` if that is not 0. nap_end must follow in any case. */
INTERNAL int nap_begin(struct nap *nap, tram_tx *tx, int error);

/* Whether it is time for nap_end. Does the test that a poke asks for. */
INTERNAL bool nap_is_over(struct nap *nap, tram_tx *tx, const struct host *host);

/* Sleeps until the nap is over: 0, TRAM_ECANCELLED, NAP_SIGNALLED or the host's status. For naps
 * from nap_for_thread.
 */
INTERNAL int nap_park(struct nap *nap, tram_tx *tx, const struct host *host);

/* Hands the transaction's timers and turn to `tx`. Next, open its scope again or scope_finish it.
 */
INTERNAL void nap_end(struct nap *nap, tram_tx *tx);

#endif
