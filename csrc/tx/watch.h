/* The index of sleepers, by the orecs of the memory that they watch.
 *
 * A sleeper adds its watchers, sets OREC_WATCHED on their orecs, and then checks its reads again. A
 * commit finds that bit in the words it replaces when it locks, so one that has no sleeper on its
 * memory pays nothing. Both change the same word, so either the commit finds the watcher or the
 * sleeper finds the new value.
 *
 * An ordinary watcher is woken by any commit that changes its bytes. Watchers that compete for the
 * same thing, such as an item in a queue, take turns: a change wakes only the first, and none while
 * one that was woken has yet to get up. That one must pass the turn on if it leaves some over. */
#ifndef TRAM_TX_WATCH_H
#define TRAM_TX_WATCH_H

#include "../engine/write_log.h"
#include "../os/list.h"

struct sleeper {
  /* Whoever sets it first ends the sleep: a waker, or the sleeper giving up. A sleeper that loses
   * that race must wait for `wake` before it goes away. */
  _Atomic bool claimed;
  struct sleeper *next_claimed;
  /* Called once by the waker that claimed it, with no lock held. */
  void (*wake)(struct sleeper *self);
};

INLINE bool sleeper_claim(struct sleeper *sleeper) {
  return !atomic_exchange(&sleeper->claimed, true);
}

/* Wakes a list that watch_collect returned. */
INLINE void sleepers_wake(struct sleeper *claimed) {
  while (claimed) {
    struct sleeper *sleeper = claimed;
    claimed = sleeper->next_claimed;
    sleeper->wake(sleeper);
  }
}

/* The index never follows `orec` or `granule`, so that memory may be freed under a sleeper. */
struct watcher {
  struct link link;
  struct topic *topic; /* NULL once it is out of the index */
  struct sleeper *sleeper;
  orec_t *orec;
  const char *granule;
  uint64_t mask;
  bool takes_turns;
};

/* Adds a watcher whose last five fields are set, and marks its orec. False if out of memory. */
INTERNAL bool watch_add(struct watcher *watcher);

/* True if it was woken for its turn and others are waiting for theirs. */
INTERNAL bool watch_remove(struct watcher *watcher);

/* For a commit that holds its locks and has not yet written: claims the sleepers that its writes
 * concern, and drops OREC_WATCHED where none is left. Wake them once the locks are released. */
INTERNAL struct sleeper *watch_collect(struct write_log *writes);

/* Wakes the next in turn on this orec, if any. */
INTERNAL void watch_pass_turn(const orec_t *orec);

#endif
