/* What libtram-itm needs of the core beyond tram.h. It is a library apart, so that a program which
 * links both has one core, and libtram defines none of libitm's names. The two are of one version,
 * so this may change with each. */
#ifndef TRAM_API_PORT_H
#define TRAM_API_PORT_H

#include "../os/base.h"

#include "../include/tram.h"

/* A scope whose checkpoint is a function. */
struct port_block {
  void (*land)(struct port_block *block); /* takes the place of longjmp, and never returns */
  /* Set by `open`: */
  tram_tx *tx;
  bool is_outermost;
  void *enclosing;         /* the checkpoint that it replaced */
  void *const *checkpoint; /* where the innermost one is kept */
  const void *first_frame; /* if nested: the stack below it ends with the outermost C body */
  uint64_t scope[24];
};

INLINE void *port_checkpoint(struct port_block *block) { return (char *)block + 2; }

/* Statuses, beside 0, TRAM_EUNWIND and the errors. */
enum { PORT_RUN = 1, PORT_FINISH };

/* GCC leaves out the barriers on some reads of what a block wrote: a struct that is passed by
 * value, or one that a callee returned. So a block's writes cannot wait in a redo log. Its thread
 * changes to the eager engine, which shares the others' orecs; under NOrec, which has none, it is
 * exclusive. */
enum port_needs { PORT_ONLY_READS, PORT_IN_PLACE, PORT_EXCLUSIVE };

enum port_disposal { PORT_IF_UNDONE, PORT_IF_COMMITTED, PORT_ALWAYS };

/* Those that return nothing jump if they stop the attempt. */
struct port {
  int (*open)(struct port_block *block, enum port_needs needs);
  int (*close)(struct port_block *block, bool keep);
  int (*finish)(tram_tx *tx);           /* the deferred calls and the wait; gives their result */
  void (*fail)(tram_tx *tx, int error); /* an attempt that has stopped is just left */

  /* Returns once the attempt is of that kind, which may take a rerun. `open` sees to it only for
   * the first attempt of an outermost block. */
  void (*require)(tram_tx *tx, enum port_needs needs);

  /* After true, no other thread has used Tram, and none can until `end_alone`. */
  bool (*begin_alone)(void);
  void (*end_alone)(bool has_committed);

  /* Has private bytes restored if the present level is undone; or no longer, for those that the
   * block logged from `low` up to `high`. */
  void (*log)(tram_tx *tx, void *addr, size_t size);
  void (*forget)(struct port_block *block, uintptr_t low, uintptr_t high);

  void (*dispose)(tram_tx *tx, enum port_disposal when, void (*release)(void *), void *thing,
                  size_t weight);

  /* Joins the cond, and has `finish` sleep. False if the transaction has joined one already. */
  bool (*wait_after_commit)(tram_tx *tx, tram_cond *cond, double timeout, double priority);
};

#endif
