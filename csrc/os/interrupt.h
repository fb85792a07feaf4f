/* Has a function run between two instructions of another thread, whatever that is doing.
 *
 * On POSIX the thread is sent SIGURG, which is ignored by default. Each sending first makes sure
 * that the handler is Tram's, since a host may set its own at any time. Other SIGURGs are passed
 * on. */
#ifndef TRAM_OS_INTERRUPT_H
#define TRAM_OS_INTERRUPT_H

#include "base.h"

#include <pthread.h>

struct interrupt {
  /* It may do only what a signal handler may, and may not use thread-locals. */
  void (*handle)(struct interrupt *self);
  pthread_t thread;
  _Atomic bool is_due;
};

/* Between these two calls, the calling thread, which Tram started, can be interrupted. */
INTERNAL void interrupt_accept(struct interrupt *self, void (*handle)(struct interrupt *self));
INTERNAL void interrupt_refuse(void);

/* One at a time, once the thread has accepted. The caller makes sure that it cannot end meanwhile.
 */
INTERNAL void interrupt_send(struct interrupt *self);

#endif
