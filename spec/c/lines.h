/* support.h, and the means to bring a thread to own memory or to be alone. */
#ifndef TRAM_SPEC_LINES_H
#define TRAM_SPEC_LINES_H

#include "support.h"

/* Tram keeps track of who uses memory by the cache line, and by blocks of those. */
struct line {
  _Alignas(2048) tram_word words[8];
};

/* The nearest word that is not in the same 64 bits, which are the unit of conflict. */
enum { NEXT_WORD = 8 / sizeof(tram_word) };

/* Zeroed lines that no transaction has touched. Only for the main thread. */
static inline struct line *fresh_lines(size_t count) {
  static struct line all[1024];
  static size_t used;
  if (count > COUNT(all) - used) abort();
  used += count;
  return &all[used - count];
}

static inline int load_word(tram_tx *tx, void *word) {
  tram_load(tx, word);
  return 0;
}

/* More commits than it takes for a thread to notice that it is alone. */
enum { LONG_ALONE = 4 * 1024 + 8 };

static inline int commit_alone(tram_word *word) {
  int result = 0;
  for (int i = 0; i < LONG_ALONE && !result; i++) result = tram_atomic(increment, word);
  return result;
}

/* Counts a run of a body, and returns whether it is the first that is not chaos's dry run. */
static inline bool is_first_real_run(int *runs) {
  leave_hardware();
  return ++*runs == runs_for(1);
}

#endif
