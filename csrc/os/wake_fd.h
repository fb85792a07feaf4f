/* A descriptor that one thread can make readable, for another's event loop. */
#ifndef TRAM_OS_WAKE_FD_H
#define TRAM_OS_WAKE_FD_H

#include "base.h"

/* All zero is closed, and signalling that does nothing. The caller serializes all calls. */
struct wake_fd {
  bool is_open, is_signalled;
  int read_fd, write_fd;
  unsigned generation; /* of the process that made them */
};

/* Returns 0, or an errno. */
INTERNAL int wake_fd_open(struct wake_fd *self);
INTERNAL void wake_fd_close(struct wake_fd *self);

INTERNAL void wake_fd_signal(struct wake_fd *self);
INTERNAL void wake_fd_clear(struct wake_fd *self);

/* Sleeps until either descriptor is readable, a signal comes, or that many seconds have passed. */
INTERNAL void wake_fd_wait(int first, int second, double seconds);

#endif
