/* Autonomous transactions, for code that runs in the middle of a body and is no part of it: a Lua
 * finalizer, or a module that is loaded to rebuild a value. What it does must not be undone with
 * the body, so it uses the thread's next descriptor. */
#ifndef TRAM_TX_AUTONOMOUS_H
#define TRAM_TX_AUTONOMOUS_H

#include "tx.h"

/* A frame of another language that is running in a descriptor's innermost scope. */
struct foreign_frame {
  bool (*is_interrupting)(
      const struct foreign_frame *self); /* whether code of that kind is running now */
  uintptr_t stack;                       /* where the C stack stood when it began */
};

/* Whether a body on plain memory has ever been interrupted. Commits do not wait for such a one,
 * though it goes on until its next access, so only the limbo keeps from it what tram_free is given.
 */
INTERNAL_EXTERN _Atomic bool tx_has_interrupted_reader;

/* The descriptor for code that interrupts `tx`, which is in a body. NULL if out of memory. */
INTERNAL tram_tx *tx_autonomous(tram_tx *tx);

INTERNAL tram_tx *tx_past_interrupted(tram_tx *tx);

/* A descriptor of this thread that is in no transaction, for cleaning up. NULL if out of memory. */
INLINE tram_tx *tx_idle(void) {
  tram_tx *tx = tx_current();
  while (tx && tx->depth) tx = tx_autonomous(tx);
  return tx;
}

/* The descriptor for a call that this thread makes now. NULL if out of memory. */
INLINE tram_tx *tx_for_call(void) {
  tram_tx *tx = tx_current();
  return likely(tx) && unlikely(tx->foreign) ? tx_past_interrupted(tx) : tx;
}

INLINE bool tx_thread_is_irrevocable(void) {
  for (const tram_tx *tx = tx_of_thread ? tx_of_thread->thread->first : NULL; tx;
       tx = tx->autonomous)
    if (tx->irrevocable) return true;
  return false;
}

/* The descriptors of transactions whose C stack the thread has left in the middle of a body. */
struct detached {
  tram_tx *first, *current; /* NULL if there were none */
};

/* Stops the thread's open transactions, with `reason` as their error, and puts `incoming` in their
 * place. With none coming in, tx_reserve_spare must have succeeded. */
INTERNAL struct detached tx_exchange(struct thread *thread, struct detached incoming, int reason);
INTERNAL bool tx_reserve_spare(struct thread *thread);

/* Before the thread sleeps: no transaction of it, interrupted or not, may hold off writers. */
INTERNAL void tx_unreserve_thread(tram_tx *tx);

#endif
