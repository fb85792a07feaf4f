/* A descriptor that one thread can make readable, for another's event loop. */
#ifndef TRAM_OS_DOORBELL_H
#define TRAM_OS_DOORBELL_H

#include "base.h"

/* All zero is closed, and ringing that does nothing. The caller serializes all calls. */
struct doorbell {
  bool is_open, is_ringing;
  int read_fd, write_fd;
  unsigned generation; /* of the process that made them */
};

/* Returns 0, or an errno. */
INTERNAL int doorbell_open(struct doorbell *bell);
INTERNAL void doorbell_close(struct doorbell *bell);

INTERNAL void doorbell_ring(struct doorbell *bell);
INTERNAL void doorbell_silence(struct doorbell *bell);

#endif
