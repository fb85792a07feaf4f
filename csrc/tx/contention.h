/* What a transaction does after a conflict, and why it cannot starve.
 *
 * It first backs off for a random, growing time. After enough aborts it queues for the right to
 * be the only writer. While it holds that, other commits back out and sleep, so its next attempt
 * cannot conflict. The queue is first come, first served, and a writer that was held off counts an
 * abort too. So every transaction commits, blocks or fails within ABORT_LIMIT + 1 attempts. */
#ifndef TRAM_TX_CONTENTION_H
#define TRAM_TX_CONTENTION_H

#include "../engine/attempt.h"

enum { ABORT_LIMIT = 12 };

struct contention {
  size_t aborts;
  unsigned spared;
  uint32_t random;
  bool holds_ticket; /* if the attempt is reserved without it, that is on loan (see autonomous.h) */
};

/* Call between attempts: shown in no slot, and with no lock held. `wasted` is how many reads and
 * writes the lost attempt made. */
INTERNAL void contention_lost(struct contention *contention, struct attempt *attempt,
                              size_t wasted);

/* In a body, which must not wait for its turn. If another has it, this stops the attempt and
 * returns false, and contention_lost then queues. */
INTERNAL bool contention_reserve_now(struct contention *contention, struct attempt *attempt);

/* Whether a commit that only met a lock may try again without counting as an abort. */
INLINE bool contention_spare(struct contention *contention) {
  return contention->spared++ < ABORT_LIMIT;
}

/* Outside an attempt: waits for the right to be the only writer. */
INTERNAL void contention_reserve(struct contention *contention, struct attempt *attempt);

INTERNAL void contention_unreserve(struct contention *contention, struct attempt *attempt);

/* Call when the transaction ends. */
INLINE void contention_reset(struct contention *contention, struct attempt *attempt) {
  contention->aborts = contention->spared = 0;
  if (contention->holds_ticket) contention_unreserve(contention, attempt);
}

#endif
