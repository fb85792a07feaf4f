/* One run of a transaction's body, as an engine sees it: what it read and wrote, and its fate. */
#ifndef TRAM_ENGINE_ATTEMPT_H
#define TRAM_ENGINE_ATTEMPT_H

#include "../include/tram.h"
#include "undo_log.h"

/* Once it is not running, an attempt's fate is settled, whatever its body goes on to do. */
enum attempt_state {
  ATTEMPT_RUNNING,
  ATTEMPT_CONFLICT, /* it must run again */
  ATTEMPT_BLOCKED,  /* it must sleep, unless an enclosing choice has another branch */
  ATTEMPT_FAILED,   /* the innermost level must be undone, and report `error` */
  ATTEMPT_SPLIT     /* it must commit as it stands, and then wait on a condition variable */
};

/* What a read means to the attempt if it blocks. Engines validate all of them alike. */
enum read_role {
  READ_WATCHED, /* a new value wakes it */
  READ_GUARD,   /* a new value keeps it from falling asleep; after that, a gate wakes it */
  READ_AWAITED, /* as READ_WATCHED, even if it goes on to block selectively */
  READ_TESTED,  /* a new value has its predicates tested */
  READ_IGNORED
};

struct read_entry {
  orec_t *orec;
  uint64_t version;
  const void *addr;
  uint64_t value;
  uint8_t size;
  uint8_t role;
  bool is_latch;        /* of an object, for the wait list */
  bool is_subscription; /* to a lock, which the body's predicates rely on too */
};

struct attempt {
  enum attempt_state state;
  int error;
  /* Any past reading of the clock. A version below it is consistent with the attempt's other reads
   * without a check, so it is kept from one transaction to the next. */
  uint64_t read_version;
  ARRAY(struct read_entry) reads; /* in the order made, and kept when a nested level is undone */
  struct write_log writes;
  size_t
      checked_in_line; /* a too-new read needs fewer reads before it than this, to stay in line */
  const struct engine *engine;
  bool has_own_stores, has_own_commit; /* the engine's, at hand */
  size_t revalidated;                  /* reads checked again in this attempt */
  /* Unless 0: the capacity of `reads`, which is closed. It seems full, and this is to open it. */
  size_t hidden_capacity;
  void (*open_log)(struct attempt *self);
  size_t rechecks; /* reads checked again since this thread last ticked the clock */

  orec_t *busy;      /* if that is all its commit failed on: an orec that stayed locked */
  bool reserved;     /* its thread set version_clock.reserved, so no other's commit can conflict */
  bool saw_recent;   /* it may have seen a commit that came after the thread last quiesced */
  bool hides_writes; /* reads see the committed state */
  uint64_t snapshot; /* NOrec's: its sequence lock when the reads last stood */

  /* For writing in place. */
  bool writes_in_place; /* it may: its outermost body is C's */
  /* What an orec holds that it locks for that: IN_PLACE_LOCK, and a number of its own in the top
   * half. Above the lowest bit goes the undo entry's position. */
  uint64_t in_place_lock;
  struct undo_log undo;

  bool in_hardware;           /* its body is inside a hardware transaction */
  _Atomic uint64_t *counters; /* its descriptor's */
};

/* No commit's lock has the lowest bit, and none lies in the range that the second highest opens. */
#define IN_PLACE_LOCK (OREC_LOCKED | OREC_LOCKED >> 1 | 1)

enum {
  CHECKED_IN_LINE = 4,
  /* Two commits may each hold a lock that the other needs, so neither waits for long. */
  LOCK_PATIENCE = 64,
  /* An attempt may check each of its reads this many times over. Writers that stay just ahead of
   * a long reader would otherwise make it take quadratic time; as a conflict, it gets priority. */
  REVALIDATION_LIMIT = 64,
  REVALIDATIONS_FREE = 4096
};

INLINE bool attempt_holds_in_place(const struct attempt *attempt, uint64_t word) {
  return word >> 32 == attempt->in_place_lock >> 32 && (word & 1);
}

/* Only its own thread writes a counter. Returns the new count. */
INLINE uint64_t counter_increment(_Atomic uint64_t *counter) {
  uint64_t count = atomic_load_explicit(counter, memory_order_relaxed) + 1;
  atomic_store_explicit(counter, count, memory_order_release);
  return count;
}

INLINE void attempt_count(struct attempt *attempt, enum tram_counter counter) {
  counter_increment(&attempt->counters[counter]);
}

INLINE bool attempt_has_writes(const struct attempt *attempt) {
  return attempt->writes.entries.count || attempt->undo.originals.entries.count;
}

/* Between these two, reads see the committed state, and nothing may be written. */
INLINE uint64_t attempt_hide_writes(struct attempt *attempt) {
  uint64_t filter = attempt->writes.filter;
  attempt->writes.filter = 0;
  attempt->hides_writes = true;
  return filter;
}

INLINE void attempt_show_writes(struct attempt *attempt, uint64_t filter) {
  attempt->writes.filter |= filter;
  attempt->hides_writes = false;
}

/* Until the attempt ends, no read takes lazy_try_read's short cut, which gives way to this. */
INLINE void attempt_read_through_engine(struct attempt *attempt) {
  attempt->writes.filter = UINT64_MAX;
}

/* Has `open` called before the next read is logged, or the log is looked at. That begins with
 * attempt_show_capacity. */
INLINE void attempt_close_log(struct attempt *attempt, void (*open)(struct attempt *)) {
  attempt->open_log = open;
  attempt->hidden_capacity = attempt->reads.capacity;
  attempt->reads.capacity = attempt->reads.count;
}

INLINE void attempt_show_capacity(struct attempt *attempt) {
  attempt->reads.capacity = attempt->hidden_capacity;
  attempt->hidden_capacity = 0;
}

/* This may stop the attempt. */
INLINE void attempt_open_log(struct attempt *attempt) {
  if (unlikely(attempt->hidden_capacity)) attempt->open_log(attempt);
}

/* These return false, which is how every step says that the attempt has stopped. */

INLINE bool attempt_stop(struct attempt *attempt, enum attempt_state state) {
  if (attempt->state == ATTEMPT_RUNNING) attempt->state = state;
  return false;
}

INLINE bool attempt_fail(struct attempt *attempt, int error) {
  if (attempt->state == ATTEMPT_RUNNING) attempt->error = error;
  return attempt_stop(attempt, ATTEMPT_FAILED);
}

/* Call before checking all the reads again. */
INLINE bool attempt_may_revalidate(struct attempt *attempt) {
  attempt->revalidated += attempt->reads.count;
  return attempt->revalidated / REVALIDATION_LIMIT <= attempt->reads.count + REVALIDATIONS_FREE ||
         attempt->reserved || attempt_stop(attempt, ATTEMPT_CONFLICT);
}

/* Needs room. */
INLINE void attempt_log_read(struct attempt *attempt, orec_t *orec, uint64_t version,
                             const void *addr, unsigned size, uint64_t value) {
  struct read_entry *entry = ARRAY_PUSH(attempt->reads);
  entry->orec = orec;
  entry->version = version;
  entry->addr = addr;
  entry->value = value;
  entry->size = (uint8_t)size;
  entry->role = READ_WATCHED;
  entry->is_latch = false;
  entry->is_subscription = false;
}

/* A transaction that reads and writes no more words than this never allocates. */
enum { ATTEMPT_ROOM = 8 };

/* Gives logs that are all zero their first room. False if out of memory. */
INLINE bool attempt_init(struct attempt *attempt) {
  return ARRAY_RESERVE(attempt->reads, (size_t)ATTEMPT_ROOM * 2) &&
         ARRAY_RESERVE(attempt->writes.entries, WRITE_LOG_SCANNED);
}

INLINE void attempt_free(struct attempt *attempt) {
  ARRAY_FREE(attempt->reads);
  write_log_free(&attempt->writes);
  undo_log_free(&attempt->undo);
}

INLINE void attempt_clear(struct attempt *attempt) {
  attempt->state = ATTEMPT_RUNNING;
  attempt->reads.count = 0;
  attempt->revalidated = 0;
  write_log_clear(&attempt->writes);
}

#endif
