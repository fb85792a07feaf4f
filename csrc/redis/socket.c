#include "socket.h"

#include "../os/clock.h"
#include "codec.h"
#include "poller.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif

#define SOCKET_KIND "tram-redis socket"
#define SLEEPER_KIND "tram-redis sleeper"

struct socket {
  redisContext *context; /* NULL once it is closed */
  unsigned generation;   /* a forked child must not use its parent's */
  /* What is queued. hiredis would send it in a way that can raise SIGPIPE. */
  char *output;
  size_t size, sent, room;
  void *reply; /* while it is being copied to Lua, which may raise */
  struct watch watch;
};

static struct socket *socket_check(lua_State *L) { return luaL_checkudata(L, 1, SOCKET_KIND); }

static bool socket_is_open(const struct socket *self) {
  return self->context && self->generation == poller_generation;
}

static int socket_refuse(lua_State *L, const char *why) {
  lua_pushnil(L);
  lua_pushstring(L, why);
  return 2;
}

static void socket_drop_reply(struct socket *self) {
  if (self->reply) freeReplyObject(self->reply);
  self->reply = NULL;
}

static int socket_close(lua_State *L) {
  struct socket *self = socket_check(L);
  if (!self->context) return 0;
  poller_remove_watch(&self->watch);
  redisFree(self->context);
  free(self->output);
  socket_drop_reply(self);
  *self = (struct socket){0};
  return 0;
}

static NORETURN void socket_raise(lua_State *L, const char *message) {
  luaL_error(L, "%s", message);
  abort(); /* luaL_error does not return, but is not declared so */
}

enum { SOCKET_LONGEST_HEADER = 24, SOCKET_KEPT_ROOM = 1 << 16 };

/* Makes room for a header and `size` more bytes after `*end`, and writes the header. */
static void socket_add_header(lua_State *L, struct socket *self, size_t *end, char type,
                              size_t number, size_t size) {
  if (size > INT_MAX / 4 || *end > INT_MAX / 4 - size)
    socket_raise(L, "a transaction on a store has at most 512 MiB");
  if (!self->output || *end + size + SOCKET_LONGEST_HEADER > self->room) {
    size_t room = 2 * *end + size + 1024;
    char *output = realloc(self->output, room);
    if (!output) socket_raise(L, "not enough memory");
    self->output = output;
    self->room = room;
  }
  char digits[SOCKET_LONGEST_HEADER], *first = digits + sizeof digits;
  *--first = '\n';
  *--first = '\r';
  do *--first = (char)('0' + number % 10);
  while (number /= 10);
  *--first = type;
  while (first < digits + sizeof digits) self->output[(*end)++] = *first++;
}

/* hiredis would format each size with sprintf, which costs more than all the rest. */
static int socket_send(lua_State *L) {
  struct socket *self = socket_check(L);
  luaL_checktype(L, 2, LUA_TTABLE);
  if (!self->context) return 0;
  size_t count = lua_rawlen(L, 2), end = self->size, size;
  socket_add_header(L, self, &end, '*', count, 0);
  for (size_t i = 1; i <= count; i++, lua_pop(L, 1)) {
    lua_rawgeti(L, 2, (int)i);
    luaL_argcheck(L, lua_type(L, -1) == LUA_TSTRING, 2, "a list of strings expected");
    const char *word = lua_tolstring(L, -1, &size);
    socket_add_header(L, self, &end, '$', size, size + 2);
    memcpy(self->output + end, word, size);
    end += size;
    self->output[end++] = '\r';
    self->output[end++] = '\n';
  }
  self->size = end;
  return 0;
}

/* As much as goes without waiting. Returns 0 or an error number. */
static int socket_flush(struct socket *self) {
  while (self->sent < self->size) {
    ssize_t sent =
        send(self->context->fd, self->output + self->sent, self->size - self->sent, MSG_NOSIGNAL);
    if (sent < 0) return errno == EAGAIN || errno == EINTR || errno == ENOTCONN ? 0 : errno;
    self->sent += (size_t)sent;
  }
  self->size = self->sent = 0;
  if (self->room > SOCKET_KEPT_ROOM) {
    free(self->output);
    self->output = NULL;
    self->room = 0;
  }
  return 0;
}

static short socket_events(const struct socket *self) {
  return POLLIN | (self->size ? POLLOUT : 0);
}

static void socket_push_reply(lua_State *L, const redisReply *reply) {
  if (reply->type == REDIS_REPLY_INTEGER) {
    compat_push_integer(L, reply->integer);
  } else if (reply->type == REDIS_REPLY_ARRAY) {
    luaL_checkstack(L, 2, "the reply is nested too deeply");
    lua_createtable(L, (int)reply->elements, 0);
    for (size_t i = 0; i < reply->elements; i++) {
      socket_push_reply(L, reply->element[i]);
      lua_rawseti(L, -2, (int)i + 1);
    }
  } else if (reply->str) {
    lua_pushlstring(L, reply->str, (size_t)reply->len);
  } else {
    lua_pushboolean(L, false);
  }
}

static int socket_receive(lua_State *L) {
  enum { LONGEST_STRING = CODEC_MOST_BYTES + 65536 };
  struct socket *self = socket_check(L);
  nanos_t now = clock_now(), deadline = clock_after(now, (double)luaL_checknumber(L, 2));
  if (!socket_is_open(self)) return socket_refuse(L, "the connection is closed");
  redisContext *context = self->context;
  socket_drop_reply(self);
  for (;; now = clock_now()) {
    int error = socket_flush(self);
    if (redisGetReplyFromReader(context, &self->reply) != REDIS_OK)
      return socket_refuse(L, "the reply is not in Redis's protocol");
    if (self->reply) break;
    if (context->reader->len - context->reader->pos > LONGEST_STRING)
      return socket_refuse(L, "oversized");
    nanos_t left = error || now >= deadline ? 0 : (deadline - now) / 1000000 + 1;
    struct pollfd polled = {context->fd, socket_events(self), 0};
    poll(&polled, 1, left < INT_MAX ? (int)left : INT_MAX);
    /* A server that refuses a connection says why before it closes it. */
    bool is_readable = polled.revents & ~POLLOUT;
    if (is_readable ? redisBufferRead(context) != REDIS_OK : error)
      return socket_refuse(L, error ? strerror(error) : context->errstr);
    if (!polled.revents && !left) return socket_refuse(L, "timeout");
  }
  lua_pushboolean(L, ((redisReply *)self->reply)->type != REDIS_REPLY_ERROR);
  socket_push_reply(L, self->reply);
  socket_drop_reply(self);
  return 2;
}

static int socket_is_quiet(lua_State *L) {
  struct socket *self = socket_check(L);
  lua_pushboolean(L, socket_is_open(self) &&
                         poll(&(struct pollfd){self->context->fd, POLLIN, 0}, 1, 0) == 0);
  return 1;
}

static void *socket_check_bell(lua_State *L) {
  void *bell = poller_port ? poller_port->test(L, 2, "semaphore") : NULL;
  luaL_argcheck(L, bell, 2, "semaphore expected");
  return bell;
}

static int socket_fail_to_watch(lua_State *L, int error) {
  return luaL_error(L, "cannot start the thread that waits for Redis: %s", strerror(error));
}

static int socket_watch(lua_State *L) {
  struct socket *self = socket_check(L);
  void *bell = socket_check_bell(L);
  if (!socket_is_open(self)) return poller_port->semaphore_release(bell), 0;
  int error = poller_watch(&self->watch, self->context, socket_events(self), bell);
  return error ? socket_fail_to_watch(L, error) : 0;
}

static int socket_close_sleeper(lua_State *L) {
  poller_remove_sleeper(luaL_checkudata(L, 1, SLEEPER_KIND));
  return 0;
}

static int socket_listen(lua_State *L) {
  struct socket *self = socket_check(L);
  void *bell = socket_check_bell(L);
  luaL_checktype(L, 3, LUA_TTABLE);
  size_t count = 0, size;
  for (lua_pushnil(L); lua_next(L, 3); lua_pop(L, 1)) count++;
  struct sleeper *sleeper = compat_new_object(L, sizeof *sleeper + count * sizeof(struct interest),
                                              SLEEPER_KIND, socket_close_sleeper, NULL);
  for (lua_pushnil(L); sleeper->count < count && lua_next(L, 3); lua_pop(L, 1)) {
    const char *topic = luaL_checklstring(L, -2, &size);
    sleeper->interests[sleeper->count++].topic = poller_topic(topic, size);
  }
  lua_settop(L, 4);
  int error = socket_is_open(self) ? poller_add_sleeper(sleeper, &self->watch, self->context, bell)
                                   : ENOTCONN;
  return !error ? 1 : error == ENOTCONN ? 0 : socket_fail_to_watch(L, error);
}

int socket_connect(lua_State *L) {
  static const luaL_Reg methods[] = {{"send", socket_send},         {"receive", socket_receive},
                                     {"is_quiet", socket_is_quiet}, {"watch", socket_watch},
                                     {"listen", socket_listen},     {NULL, NULL}};
  const char *place = luaL_checkstring(L, 1);
  int port = (int)luaL_optinteger(L, 2, 0);
  struct socket *self = compat_new_object(L, sizeof *self, SOCKET_KIND, socket_close, methods);
  self->generation = poller_generation;
  self->context = port ? redisConnectNonBlock(place, port) : redisConnectUnixNonBlock(place);
  if (!self->context) return luaL_error(L, "not enough memory");
  if (self->context->err) return socket_refuse(L, self->context->errstr);
  fcntl(self->context->fd, F_SETFD, FD_CLOEXEC);
#ifdef SO_NOSIGPIPE
  setsockopt(self->context->fd, SOL_SOCKET, SO_NOSIGPIPE, &(int){1}, sizeof(int));
#endif
  /* It is how a sleeper learns that the server's machine has gone. */
  if (port && redisEnableKeepAlive(self->context) != REDIS_OK)
    return socket_refuse(L, self->context->errstr);
  return 1;
}
