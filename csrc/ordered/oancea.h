/* OanceaLite, from Louie, "Speculative Parallelism and Transactional Memory Algorithms in TBB and
 * LIBITM": an engine for the chunks of one ordered loop.
 *
 * Chunks read and write plain memory in place, so a later one sees what an earlier one has written
 * so far. Each location logs which chunks have read and written it, and a chunk that finds a later
 * one there before it has met a violation. Since all later chunks are then undone, a log needs to
 * keep only its latest entry.
 *
 * It locks no orec for that, so it isolates plain memory from nothing outside the loop. Cells are
 * the lazy engine's business. */
#ifndef TRAM_ORDERED_OANCEA_H
#define TRAM_ORDERED_OANCEA_H

#include "../engine/engine.h"

/* The logs of all locations, for one loop. NULL if out of memory; release it with free. */
INTERNAL struct oancea_records *oancea_records_new(void);

struct oancea_change {
  void *addr;
  uint64_t old, value;
  unsigned size;
};

/* One thread's chunk. All zero but for the records is a new one. */
struct oancea {
  struct oancea_records *records;
  uint64_t ticket, read_version;
  bool is_violated;
  /* Set by the caller. Once it has allocated, a write may link a block that it has yet to fill with
   * plain stores, or will undo. So later chunks do not look there until it has committed. */
  bool has_allocated, has_turn;
  bool needs_turn; /* a read was not made for that reason, and did not stop the attempt */
  ARRAY(struct oancea_change) history;
};

INTERNAL_EXTERN const struct engine oancea_engine;

/* Before each attempt of the thread. Later chunks have higher tickets. */
INTERNAL void oancea_begin(struct oancea *chunk, uint64_t ticket);

/* Call once all later chunks are undone, and before the attempt ends: they may be using memory that
 * it allocated. */
INTERNAL void oancea_undo(struct oancea *chunk);

#endif
