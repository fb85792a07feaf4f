/* The index of sleepers, by the orecs of the memory that they watch.
 *
 * A sleeper adds its watchers, sets OREC_WATCHED on their orecs, and then checks its reads again. A
 * commit finds that bit in the words it replaces when it locks, so one that has no sleeper on its
 * memory pays nothing. Both change the same word, so either the commit finds the watcher or the
 * sleeper finds the new value.
 *
 * An ordinary watcher is woken by any commit that changes its bytes. Watchers that compete for the
 * same thing, such as an item in a queue, take turns: a change wakes only the first, and none while
 * one that was woken has yet to get up. That one must pass the turn on if it leaves some over.
 *
 * A turn must not go only to a task whose thread is busy with other things. So there is one line
 * for all threads and one for the tasks of each scheduler, and each line gets its own turn.
 *
 * Watchers that wait for a value to pass a bound are kept in order, so a change finds those that it
 * concerns without looking at the others. */
#ifndef TRAM_TX_WATCH_H
#define TRAM_TX_WATCH_H

#include "../engine/engine.h"
#include "../os/list.h"
#include "shared.h"

struct tram_tx;

struct sleeper {
  /* Whoever sets it first ends the sleep: a waker, or the sleeper giving up. A sleeper that loses
   * that race must wait for `wake` before it goes away. */
  _Atomic bool claimed;
  struct sleeper *next_claimed;
  /* Called once by the waker that claimed it, with no lock held. A waker that has committed passes
   * its descriptor, which is between transactions. */
  void (*wake)(struct sleeper *self, struct tram_tx *waker);
};

INLINE bool sleeper_claim(struct sleeper *sleeper) {
  return !atomic_exchange(&sleeper->claimed, true);
}

/* Wakes the sleepers that a commit claimed. */
INLINE void sleepers_wake(struct sleeper *claimed, struct tram_tx *waker) {
  while (claimed) {
    struct sleeper *sleeper = claimed;
    claimed = sleeper->next_claimed;
    sleeper->wake(sleeper, waker);
  }
}

/* A condition of an object for which its waiters take turns, such as "the queue has an item". */
struct gate_type {
  size_t cell_offset; /* of a cell in the object that every commit which opens the gate changes */
  /* Called outside any transaction; for a sorted gate, in the blocked attempt. It may say true in
   * error, but never false. */
  bool (*is_open)(struct shared *object);
  bool (*opens)(uint64_t value); /* whether that value in the cell may; NULL if any change may */

  /* Only for a sorted gate, where each waiter has an object of its own, such as a bound for the
   * value. The first function orders those. The second says that a value opens this object's gate
   * (0), or at most those of lesser (-1) or greater (1) ones. */
  int (*compare)(const struct shared *a, const struct shared *b);
  int (*locate)(const struct shared *object, uint64_t value);
  bool takes_turns; /* otherwise, all for whom it opens are woken at once */
  /* If set, of those for whom it opens, the one with the greatest of these has the first turn. */
  uint64_t (*priority)(const struct shared *object);
};

/* The index never follows `orec` or `granule`, so that memory may be freed under a sleeper. */
struct watcher {
  union {
    struct link link;
    struct watcher *children[2]; /* at a sorted gate */
  };
  struct watch_list *list; /* NULL once it is out of the index */
  struct sleeper *sleeper;
  orec_t *orec;
  const void *line; /* NULL for an ordinary watcher */
  const char *granule;
  union {
    uint64_t mask;
    const struct gate_type *gate; /* in a line */
  };
  struct shared *object; /* the gate's */
};

/* Adds a watcher whose fields from `sleeper` on are set, and marks its orec. False if out of
 * memory. */
INTERNAL bool watch_add(struct watcher *watcher);

/* True if it was woken for its turn and others are waiting for theirs. */
INTERNAL bool watch_remove(struct watcher *watcher);

/* Claims the sleepers that a commit concerns. Wake them once its locks are released. */
struct wake_list {
  struct commit_listener listener;
  struct sleeper *claimed;
  bool has_heard; /* of any change at all */
};

INTERNAL bool watch_hear(struct commit_listener *listener, const orec_t *orec, const char *granule,
                         uint64_t changed, uint64_t value);

#define WAKE_LIST_EMPTY ((struct wake_list){{watch_hear}, NULL, false})

INTERNAL bool watch_exists(const orec_t *orec);

/* Wakes the first of each line on this orec in which nobody has the turn. */
INTERNAL void watch_pass_turn(const orec_t *orec);

#endif
