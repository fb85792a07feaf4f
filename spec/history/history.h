/* What the workload records of one round, and what the checker makes of it.
 *
 * Shared state is a few registers. Every value that is written is unique and names its writer, and
 * a register is read before it is written. So the order of each register's versions is known. */
#ifndef TRAM_SPEC_HISTORY_H
#define TRAM_SPEC_HISTORY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { REGISTERS = 8, THREADS = 8 };

/* A value is a thread's number, then its attempt's, then the write's, which starts at 1. */
enum { WRITE_BITS = 7, ATTEMPT_BITS = 22 };

static inline uint32_t value_new(unsigned thread, size_t attempt, unsigned write) {
  return (uint32_t)((thread << ATTEMPT_BITS | attempt) << WRITE_BITS | write);
}

static inline unsigned value_thread(uint32_t value) { return value >> (WRITE_BITS + ATTEMPT_BITS); }

static inline size_t value_attempt(uint32_t value) {
  return value >> WRITE_BITS & ((1U << ATTEMPT_BITS) - 1);
}

/* A value for each register, or 0. */
struct values {
  uint32_t of[REGISTERS];
};

/* One run of an outermost body. */
struct record {
  uint32_t start, end; /* ticks of a counter that all threads share */
  struct values read;  /* from others, at any level, even one that was undone */
  struct values wrote; /* last, in levels that were kept */
  bool committed;
};

struct log {
  struct record *records;
  size_t count, capacity;
  const char *fault; /* one that the thread could see by itself */
};

struct history {
  struct log logs[THREADS];
  uint32_t ticks;
};

/* What a run must have met, if it is to prove anything. */
enum event {
  COMMITS,
  FAILURES,
  BLOCKS,
  NESTED_COMMITS,
  NESTED_ROLLBACKS,
  NESTED_ERRORS,
  SECOND_BRANCHES,
  TIMEOUTS,
  IRREVOCABLES,
  VISITS,
  VISITS_AFTER_SOLITUDE,
  CONFLICTS,
  WAKEUPS,
  ATTEMPTS,
  EVENTS
};

/* Runs the round that the seed describes, and adds to `events`. The caller frees the records. */
void record_round(uint64_t seed, bool is_hunt, struct history *history, uint64_t *events);

/* NULL, or what is wrong with it. */
const char *check_history(const struct history *history);

static inline void *or_abort(void *memory) {
  if (memory) return memory;
  (void)fputs("out of memory\n", stderr);
  abort();
}

#endif
