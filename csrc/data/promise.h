/* An outcome that is set once. A lane is one too, with more around it. */
#ifndef TRAM_DATA_PROMISE_H
#define TRAM_DATA_PROMISE_H

#include "var.h"

enum promise_status {
  PROMISE_PENDING,
  PROMISE_RESOLVED,
  PROMISE_REJECTED,
  PROMISE_CANCELLED,
  PROMISE_STATUS_MASK = 3,
  PROMISE_HAS_LIST = 4 /* a flag: the value is Lua's list of values */
};

/* By this, whoever rejects a promise can learn whether anybody has joined it since. */
struct failure_note {
  struct shared shared;
  struct cell is_seen;
};

struct tram_promise {
  struct object object;
  struct cell status;
  struct cell value;                   /* changes only together with the status */
  _Atomic(struct failure_note *) note; /* counted; set at most once */
};

INTERNAL_EXTERN const struct shared_type promise_type;

/* For the types of objects that start with a promise. */
INTERNAL void promise_clear(tram_promise *promise); /* all that destroying it does but free it */
INTERNAL bool promise_observe(tram_tx *tx, struct shared *shared);

INTERNAL void promise_traverse(struct shared *shared, struct visitor *visitor);

/* Operations in the sense of sync/timeout.h. */

/* 0 or TRAM_ESETTLED. If it commits, it takes over the caller's reference to `value`. */
INTERNAL int promise_settle(tram_tx *tx, tram_promise *promise, uint64_t status, value_t value);

/* NOT_READY while it is pending. The value is borrowed until the attempt ends. */
INTERNAL int promise_get(tram_tx *tx, tram_promise *promise, uint64_t *status, value_t *value);

/* For a join that has got `status`. */
INTERNAL int promise_note_seen(tram_tx *tx, tram_promise *promise, uint64_t status);

#endif
