/* The one thread that watches sockets for callers who wait in Tram. It rings a caller's bell, which
 * is a semaphore, so that the caller sleeps or parks as it would for any other object.
 *
 * The thread runs only while somebody waits, and for a second longer. It stops for a fork, since a
 * child cannot use Tram if another thread was using it (see os/fork.h). A bell may ring for no
 * reason, and always rings if its socket is lost. */
#ifndef TRAM_REDIS_POLLER_H
#define TRAM_REDIS_POLLER_H

#include "../lua/call/remote_port.h"
#include "../os/list.h"

#include <hiredis/hiredis.h>

/* All zero is one that is not set. */
struct alarm {
  struct link among_due;
  void *bell; /* counted */
};

/* All zero is one that the poller does not have. */
struct watch {
  struct link link;
  struct alarm alarm;
  redisContext *context;
  short events;
  bool is_listener; /* the thread reads its messages, each of which is a topic */
  bool is_lost;     /* of a listener: for good */
  size_t place;     /* in the poll that is under way; 0 if it is not there */
};

struct interest {
  struct link link;
  struct sleeper *sleeper;
  uint64_t topic; /* a hash */
};

/* All zero is one that the poller does not have. */
struct sleeper {
  struct alarm alarm;
  const struct watch *listener; /* only compared */
  size_t count;
  struct interest interests[];
};

/* How many forks lie between this process and the one that loaded the rock. */
INTERNAL_EXTERN unsigned poller_generation;

INTERNAL_EXTERN const struct remote_port *_Atomic poller_port;

INTERNAL void poller_open(const struct remote_port *port);

INTERNAL uint64_t poller_topic(const char *bytes, size_t size);

/* These two return 0 or an error number. The first rings the bell once, when the socket has one of
 * the events. */
INTERNAL int poller_watch(struct watch *watch, redisContext *context, short events, void *bell);

/* Rings it at each message on one of the sleeper's topics. From the first call on, only the thread
 * reads that socket. ENOTCONN says that it is lost. */
INTERNAL int poller_add_sleeper(struct sleeper *sleeper, struct watch *listener,
                                redisContext *context, void *bell);

/* After these, the thread does not touch the watch and its socket, or the sleeper. */
INTERNAL void poller_remove_watch(struct watch *watch);
INTERNAL void poller_remove_sleeper(struct sleeper *sleeper);

INTERNAL void poller_ring_all_sleepers(void);

#endif
