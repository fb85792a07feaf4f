/* What this library keeps for a thread: the blocks that it is in, innermost first. */
#ifndef TRAM_ITM_THREAD_H
#define TRAM_ITM_THREAD_H

#include "../api/port.h"
#include "registers.h"

/* A block that has a scope of its own. Records are kept for the next block at their depth. */
struct itm_block {
  struct port_block port;
  struct registers registers;
  uint32_t properties;
  unsigned flattened; /* the open blocks in it that need no scope, since they never cancel */
  unsigned uncaught;  /* the C++ exceptions that were in flight when it began */
  bool is_cancelled;
  bool is_irrevocable; /* it may have made writes that no log has */
  tram_tx *tx;         /* NULL while it closes, when predicates may run blocks that are not in it */
  uintptr_t top;       /* stack frames below this end before the transaction does */
  uint64_t id;         /* the outermost block's; 0 until it is asked for */
  struct itm_block *outer, *inner;
};

struct itm_thread {
  tram_tx *tx; /* these two are the innermost block's, at hand for the barriers */
  uintptr_t top;
  struct itm_block *block, *first;
  unsigned *uncaught; /* the C++ runtime's count, or a stand-in; set with `first` */
  unsigned alone; /* open blocks that run with no transaction, since no other thread uses Tram */
  int status;     /* of the last outermost block */
};

INTERNAL_EXTERN THREAD_LOCAL struct itm_thread itm;

/* Set before any thread has a block. */
INTERNAL_EXTERN const struct port *itm_port;

/* A record for a block inside the present one. */
INTERNAL struct itm_block *itm_add_record(void);

/* The ABI has no way to return an error. */
INTERNAL NORETURN void itm_fatal(const char *what, const char *why);

#endif
