/* What belongs to a thread, whichever of its descriptors is in use: who is running on it, and how
 * another thread cancels it. */
#ifndef TRAM_TX_THREAD_H
#define TRAM_TX_THREAD_H

#include "../os/wake_fd.h"
#include "deadlock.h"
#include "owner.h"

#include <pthread.h>

/* For whom a thread acts. */
struct acting {
  struct owner *owner;          /* the thread's `own`, or a coroutine's */
  struct counted_owner *pinned; /* the same, if thread_pin set it */
  struct owner *before_pinning;
};

struct thread {
  struct acting acting;
  struct owner own;
  struct tram_tx *first; /* of its descriptors */
  const char *name;      /* for reports, if Tram started it */

  pthread_mutex_t parking; /* guards the rest */
  struct parker *parked_on;
  void (*on_cancel)(void *arg);
  void *on_cancel_arg;
  struct wake_fd cancel_fd;
};

/* NULL if out of memory. */
INTERNAL struct thread *thread_new(void);
INTERNAL void thread_free(struct thread *thread);

/* ---- Who is running ---- */

/* Has `owner` run until thread_unpin. That is for a coroutine which may yield unseen: the thread
 * keeps a reference, since the coroutine can end on another. */
INTERNAL void thread_pin(struct thread *thread, struct counted_owner *owner);
INTERNAL void thread_unpin(struct thread *thread);

/* Has `owner` run, and returns what thread_switch_back needs. */
INLINE struct acting thread_switch(struct thread *thread, struct owner *owner) {
  struct acting previous = thread->acting;
  thread->acting = (struct acting){.owner = owner};
  return previous;
}

INLINE void thread_switch_back(struct thread *thread, struct acting previous) {
  if (unlikely(thread->acting.pinned)) thread_unpin(thread);
  thread->acting = previous;
}

/* ---- Cancellation. A thread's is also that of every coroutine on it. ---- */

INLINE bool thread_is_cancelled(const struct thread *thread) {
  return atomic_load(&thread->acting.owner->cancelled) || atomic_load(&thread->own.cancelled);
}

INLINE bool thread_must_stop(const struct thread *thread) {
  return thread_is_cancelled(thread) && !thread->acting.owner->shields;
}

/* From any thread, while that one cannot end. False if it was cancelled before. */
INTERNAL bool thread_cancel(struct thread *thread);

/* Has thread_cancel call `notify(arg)` too; NULL ends that. */
INTERNAL void thread_on_cancel(struct thread *thread, void (*notify)(void *), void *arg);

/* Sets `*fd` to a descriptor that is readable once the thread is cancelled. Returns 0 or an errno.
 */
INTERNAL int thread_cancel_fd(struct thread *thread, int *fd);

/* deadlock_wait that also ends when the thread is cancelled, unless it is shielded. */
INTERNAL void thread_park(struct thread *thread, struct parker *parker, uint32_t signals,
                          nanos_t deadline, enum sleep_kind kind);

#endif
