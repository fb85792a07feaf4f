/* A connection to one server, as a userdata. hiredis connects, and reads and parses the replies.
 *
 *   send(words)        queues a command, which is a list of strings
 *   receive(seconds)   sends what is queued, and waits that long for a reply. Returns true and the
 *                      reply, in which nil is false; or false and the server's error; or nil and
 *                      why there is none. After any reason but "timeout" it is of no more use.
 *   is_quiet()         whether it is open, and has nothing to read
 *   watch(bell)        has the bell rung once `receive` may get further
 *   listen(bell, set)  has it rung for each message that is in the set of topics, until the result
 *                      is closed. Returns nil if the connection is lost.
 *   close() */
#ifndef TRAM_REDIS_SOCKET_H
#define TRAM_REDIS_SOCKET_H

#include "compat.h"

/* A C function. Its arguments are a host and a port, or a path. Returns a connection, which may
 * not be made yet; or nil and why not. */
INTERNAL int socket_connect(lua_State *L);

#endif
