/* Wakes a host that cannot poll a descriptor of ours, but can connect to a Unix socket.
 *
 * The socket listens only until that one connection is made, under a name that cannot be foreseen,
 * and only a connection from this process is accepted. */
#ifndef TRAM_OS_BELL_H
#define TRAM_OS_BELL_H

#include "base.h"

/* All zero is a closed one. */
struct bell {
  bool is_listening, is_connected, is_abstract;
  int listener, connection;
  char name[104]; /* a path in a directory of its own, unless it is abstract */
};

/* These two return 0 or an errno. An abstract name needs no file system, and only Linux has them.
 */
INTERNAL int bell_listen(struct bell *bell, bool prefers_abstract);
INTERNAL int bell_accept(struct bell *bell);

/* Sends a byte, if it is connected. It never blocks. `arg` is the bell. */
INTERNAL void bell_ring(void *arg);

INTERNAL void bell_close(struct bell *bell);

#endif
