/* Event loops here can poll only sockets. So it is a datagram socket on the loopback interface that
 * is connected to itself, and therefore hears from nobody else. */
#include "../wake_fd.h"

#include <errno.h>
#include <limits.h>

static void wake_fd_start_sockets(void) { WSAStartup(MAKEWORD(2, 2), &(WSADATA){0}); }

static bool wake_fd_drain(SOCKET fd) {
  bool had_any = false;
  for (char byte; recv(fd, &byte, 1, 0) >= 0 || WSAGetLastError() == WSAEMSGSIZE;) had_any = true;
  return had_any;
}

int wake_fd_open(struct wake_fd *self) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, wake_fd_start_sockets);
  SOCKET fd = WSASocketW(AF_INET, SOCK_DGRAM, IPPROTO_UDP, NULL, 0,
                         WSA_FLAG_OVERLAPPED | WSA_FLAG_NO_HANDLE_INHERIT);
  if (fd == INVALID_SOCKET) return WSAGetLastError() == WSAEMFILE ? EMFILE : EIO;
  struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  struct sockaddr *address = (struct sockaddr *)&own;
  int size = sizeof own;
  if (bind(fd, address, size) || getsockname(fd, address, &size) || connect(fd, address, size) ||
      ioctlsocket(fd, (long)FIONBIO, &(u_long){1})) {
    closesocket(fd);
    return EIO;
  }
  wake_fd_drain(fd); /* of what came before it was connected */
  *self = (struct wake_fd){.is_open = true, .read_fd = (int)fd, .write_fd = (int)fd};
  return 0;
}

void wake_fd_close(struct wake_fd *self) {
  if (self->is_open) closesocket((SOCKET)self->read_fd);
  *self = (struct wake_fd){0};
}

void wake_fd_signal(struct wake_fd *self) {
  if (self->is_open && !self->is_signalled)
    self->is_signalled = send((SOCKET)self->write_fd, "", 1, 0) > 0;
}

/* A datagram that is still on its way costs the loop one more step, which clears it. */
void wake_fd_clear(struct wake_fd *self) {
  if (self->is_open && self->is_signalled)
    self->is_signalled = !wake_fd_drain((SOCKET)self->read_fd);
}

void wake_fd_wait(int first, int second, double seconds) {
  WSAPOLLFD both[] = {{(SOCKET)first, POLLRDNORM, 0}, {(SOCKET)second, POLLRDNORM, 0}};
  double milliseconds = seconds > 0 ? seconds * 1000 + 0.999 : 0;
  WSAPoll(both, 2, milliseconds < INT_MAX ? (int)milliseconds : -1);
}
