/* The watchers of one sleeper. */
#ifndef TRAM_SYNC_WATCH_SET_H
#define TRAM_SYNC_WATCH_SET_H

#include "../tx/tx.h"

struct watch_set {
  /* They are linked, so it never grows once it has any. Their objects are counted. */
  ARRAY(struct watcher) watchers;
};

/* Sets of read_role. */
enum {
  ROLES_THAT_WAKE = 1 << READ_WATCHED | 1 << READ_AWAITED,
  ROLES_THAT_TEST = 1 << READ_TESTED
};

INTERNAL size_t watch_set_count_reads(const struct attempt *attempt, unsigned roles);

/* Makes `sleeper` watch the attempt's reads of those roles and, if there is a `line` to stand in,
 * its gates. False if out of memory; it must be ended even then. */
INTERNAL bool watch_set_begin(struct watch_set *watch_set, struct sleeper *sleeper, tram_tx *tx,
                              unsigned roles, const void *line);

/* The same for one gate, with no attempt. */
INTERNAL bool watch_set_begin_at(struct watch_set *watch_set, struct sleeper *sleeper,
                                 struct gate gate, const void *line);

/* If the sleeper was woken for a turn that it has to pass on, that goes to `turn`, which may be
 * NULL if the set has no gates. */
INTERNAL void watch_set_end(struct watch_set *watch_set, struct gate *turn);

#endif
