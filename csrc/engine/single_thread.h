/* A process's only descriptor has nobody to conflict with, until there is a second one or someone
 * sleeps. Until then its commits only write back. So a program pays for locks from when it starts
 * its threads, and not while it loads its data. */
#ifndef TRAM_ENGINE_SINGLE_THREAD_H
#define TRAM_ENGINE_SINGLE_THREAD_H

#include "../os/fence.h"
#include "attempt.h"

struct single_thread {
  _Alignas(CACHE_LINE) _Atomic bool lasts;
  _Atomic bool is_committing, runs_alone;
  _Atomic bool has_had_sleepers;
};

INTERNAL_EXTERN struct single_thread single_thread;

/* Call for each new descriptor, one at a time, before it is used. */
INTERNAL void single_thread_admit(void);

/* Call likewise, from the thread of the only descriptor that is left, between its attempts. */
INLINE void single_thread_resume(void) {
  if (!atomic_load(&single_thread.has_had_sleepers)) atomic_store(&single_thread.lasts, true);
}

/* Call before setting OREC_WATCHED. If that state lasts, the caller is its thread. */
INLINE void single_thread_end_own(void) {
  if (likely(atomic_load_explicit(&single_thread.has_had_sleepers, memory_order_acquire))) return;
  atomic_store(&single_thread.lasts, false);
  atomic_store(&single_thread.has_had_sleepers, true);
}

/* After true, and until the second call, the thread needs no transaction: none other is admitted.
 */
INLINE bool single_thread_begin_alone(void) {
  atomic_store_explicit(&single_thread.runs_alone, true, memory_order_relaxed);
  fence_lightly(); /* as below */
  if (likely(atomic_load_explicit(&single_thread.lasts, memory_order_acquire))) return true;
  atomic_store_explicit(&single_thread.runs_alone, false, memory_order_release);
  return false;
}

INLINE void single_thread_end_alone(void) {
  atomic_store_explicit(&single_thread.runs_alone, false, memory_order_release);
}

/* Commits the attempt, or returns false having done nothing. Versions can stay as they are, since
 * no other attempt has read them. */
INLINE bool single_thread_commit(struct attempt *attempt) {
  if (!atomic_load_explicit(&single_thread.lasts, memory_order_relaxed)) return false;
  atomic_store_explicit(&single_thread.is_committing, true, memory_order_relaxed);
  fence_lightly(); /* either single_thread_admit sees that store, or this sees its */
  bool lasts = atomic_load_explicit(&single_thread.lasts, memory_order_acquire);
  if (likely(lasts)) write_log_apply(&attempt->writes);
  atomic_store_explicit(&single_thread.is_committing, false, memory_order_release);
  return lasts;
}

#endif
