/* What an engine that writes in place needs in order to take that back. */
#ifndef TRAM_ENGINE_UNDO_LOG_H
#define TRAM_ENGINE_UNDO_LOG_H

#include "write_log.h"

struct undo_step {
  void *addr;
  uint64_t old;
  unsigned size;
};

struct undo_log {
  struct write_log originals; /* the committed bytes of every granule that it has written */
  /* Each store made inside a nested level. A level's mark is a count of these. */
  ARRAY(struct undo_step) steps;
  unsigned levels;
  uint64_t flags; /* of every word that the eager engine has locked since its last commit */
};

INLINE void undo_log_free(struct undo_log *log) {
  write_log_free(&log->originals);
  ARRAY_FREE(log->steps);
}

#endif
