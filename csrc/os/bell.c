#include "bell.h"

#include <errno.h>

#if defined(__linux__) || defined(__APPLE__)

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#ifdef __linux__
#include <sys/random.h>

static int bell_new_socket(int listener) {
  enum { FLAGS = SOCK_CLOEXEC | SOCK_NONBLOCK };
  return listener < 0 ? socket(AF_UNIX, SOCK_STREAM | FLAGS, 0)
                      : accept4(listener, NULL, NULL, FLAGS);
}

static bool bell_peer_is_own(int connection) {
  struct ucred peer;
  socklen_t size = sizeof peer;
  return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.pid == getpid();
}

static bool bell_make_abstract_name(struct bell *bell) {
  unsigned long long random[2];
  return getrandom(random, sizeof random, GRND_NONBLOCK) == sizeof random &&
         snprintf(bell->name, sizeof bell->name, "tram-%016llx%016llx", random[0], random[1]) > 0;
}

enum { BELL_SEND_FLAGS = MSG_NOSIGNAL };
#else
static int bell_new_socket(int listener) {
  int fd = listener < 0 ? socket(AF_UNIX, SOCK_STREAM, 0) : accept(listener, NULL, NULL);
  if (fd < 0) return fd;
  fcntl(fd, F_SETFD, FD_CLOEXEC);
  fcntl(fd, F_SETFL, O_NONBLOCK);
  setsockopt(fd, SOL_SOCKET, SO_NOSIGPIPE, &(int){1}, sizeof(int));
  return fd;
}

static bool bell_peer_is_own(int connection) {
  pid_t peer;
  socklen_t size = sizeof peer;
  return getsockopt(connection, SOL_LOCAL, LOCAL_PEERPID, &peer, &size) == 0 && peer == getpid();
}

#define bell_make_abstract_name(bell) false

enum { BELL_SEND_FLAGS = 0 };
#endif

#define BELL_FILE "/bell"

static int bell_make_path(struct bell *bell) {
  const char *parent = getenv("TMPDIR");
  size_t room = sizeof bell->name - strlen(BELL_FILE);
  int size = snprintf(bell->name, room, "%s/tram-XXXXXX", parent && *parent ? parent : "/tmp");
  if (size < 0 || (size_t)size >= room) return ENAMETOOLONG;
  if (!mkdtemp(bell->name)) return errno;
  memcpy(bell->name + size, BELL_FILE, sizeof BELL_FILE);
  return 0;
}

static void bell_stop_listening(struct bell *bell) {
  if (!bell->is_listening) return;
  bell->is_listening = false;
  if (bell->listener >= 0) close(bell->listener);
  if (bell->is_abstract) return;
  unlink(bell->name);
  *strrchr(bell->name, '/') = '\0';
  rmdir(bell->name);
}

int bell_listen(struct bell *bell, bool prefers_abstract) {
  enum { BACKLOG = 8 };
  bell->is_abstract = prefers_abstract && bell_make_abstract_name(bell);
  int error = bell->is_abstract ? 0 : bell_make_path(bell);
  if (error) return error;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  memcpy(address.sun_path + bell->is_abstract, bell->name, strlen(bell->name));
  bell->is_listening = true;
  bell->listener = bell_new_socket(-1);
  if (bell->listener < 0 || bind(bell->listener, (struct sockaddr *)&address, sizeof address) ||
      listen(bell->listener, BACKLOG))
    error = errno;
  if (error) bell_stop_listening(bell);
  return error;
}

int bell_accept(struct bell *bell) {
  if (!bell->is_listening) return EINVAL;
  int fd;
  while ((fd = bell_new_socket(bell->listener)) >= 0 && !bell_peer_is_own(fd)) close(fd);
  int error = fd < 0 ? errno : 0;
  bell_stop_listening(bell);
  bell->connection = fd;
  bell->is_connected = fd >= 0;
  return error;
}

/* If there is no room, the host has bytes to read already. */
void bell_ring(void *arg) {
  const struct bell *bell = arg;
  if (bell->is_connected) (void)send(bell->connection, "\n", 1, BELL_SEND_FLAGS);
}

void bell_close(struct bell *bell) {
  bell_stop_listening(bell);
  if (bell->is_connected) close(bell->connection);
  bell->is_connected = false;
}

#else

int bell_listen(struct bell *bell, bool prefers_abstract) {
  (void)bell;
  (void)prefers_abstract;
  return ENOSYS;
}

int bell_accept(struct bell *bell) { return bell_listen(bell, false); }
void bell_ring(void *arg) { (void)arg; }
void bell_close(struct bell *bell) { (void)bell; }

#endif
