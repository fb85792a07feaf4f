/* What wakes a blocked transaction besides its reads: gates and deadlines. Only the data is here,
 * as part of the descriptor; sync/ gives it meaning. */
#ifndef TRAM_TX_WAKERS_H
#define TRAM_TX_WAKERS_H

#include "shared.h"
#include "watch.h"

/* A condition of an object for which its waiters take turns, such as "the queue has an item". */
struct gate_type {
  size_t cell_offset; /* of a cell in the object that every commit which opens the gate changes */
  /* Called outside any transaction. It may say true in error, but never false. */
  bool (*is_open)(struct shared *object);
};

struct gate {
  const struct gate_type *type;
  struct shared *object;
};

/* A timed call that has blocked, named in a way that finds it again when the body reruns. */
struct timer {
  uintptr_t site;
  size_t visit;
  nanos_t deadline;
};

struct site_visits {
  uintptr_t site;
  size_t count;
};

struct wakers {
  /* Of the attempt: */
  ARRAY(struct gate) gates;
  ARRAY(struct site_visits) visits;
  bool has_deadline; /* which may be NEVER: a wait for nothing, on purpose */
  nanos_t deadline;
  /* Of the transaction: */
  ARRAY(struct timer) timers;
  struct gate turn; /* if `object` is set, a counted reference: the turn that it has to pass on */
  /* Of the thread: */
  unsigned spin_misses; /* see sync/spin.c */
};

#endif
