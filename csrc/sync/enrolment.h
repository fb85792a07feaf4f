/* The watchers of one sleeper. */
#ifndef TRAM_SYNC_ENROLMENT_H
#define TRAM_SYNC_ENROLMENT_H

#include "../tx/tx.h"

struct enrolled {
  struct watcher watcher;
  struct gate gate; /* if the watcher takes turns; it holds a reference to the object */
};

struct enrolment {
  ARRAY(struct enrolled) watchers; /* they are linked, so it never grows once it has any */
};

/* Sets of read_role. */
enum {
  ROLES_THAT_WAKE = 1 << READ_WATCHED | 1 << READ_AWAITED,
  ROLES_THAT_TEST = 1 << READ_TESTED
};

INTERNAL size_t enrolment_count_reads(const struct attempt *attempt, unsigned roles);

/* Makes `sleeper` watch the attempt's reads of those roles and, if there is a `line` to stand in,
 * its gates. False if out of memory; it must be ended even then. */
INTERNAL bool enrolment_begin(struct enrolment *enrolment, struct sleeper *sleeper, tram_tx *tx,
                              unsigned roles, const void *line);

/* If the sleeper was woken for a turn that it has to pass on, that goes to `turn`. */
INTERNAL void enrolment_end(struct enrolment *enrolment, struct gate *turn);

#endif
