#include "wake_fd.h"

#include "fork.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <unistd.h>

#if defined(__linux__) && !defined(TRAM_PORTABLE_WAIT)
#include <sys/eventfd.h>

static bool wake_fd_make(int fds[2]) {
  fds[0] = fds[1] = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  return fds[0] >= 0;
}
#else
static bool wake_fd_make(int fds[2]) {
  if (pipe(fds) != 0) return false;
  for (int i = 0; i < 2; i++) {
    fcntl(fds[i], F_SETFD, FD_CLOEXEC);
    fcntl(fds[i], F_SETFL, O_NONBLOCK);
  }
  return true;
}
#endif

int wake_fd_open(struct wake_fd *self) {
  int fds[2];
  if (!wake_fd_make(fds)) return errno;
  *self = (struct wake_fd){
      .is_open = true, .read_fd = fds[0], .write_fd = fds[1], .generation = fork_generation};
  return 0;
}

void wake_fd_close(struct wake_fd *self) {
  if (!self->is_open) return;
  close(self->read_fd);
  if (self->write_fd != self->read_fd) close(self->write_fd);
  *self = (struct wake_fd){0};
}

/* A forked child would signal and clear its parent's. So it puts its own under the same number,
 * which its event loop knows. False if it cannot. */
static bool wake_fd_is_own(struct wake_fd *self) {
  if (likely(self->generation == fork_generation)) return true;
  struct wake_fd own = {0};
  if (wake_fd_open(&own)) return false;
  bool moved = dup2(own.read_fd, self->read_fd) >= 0 && dup2(own.write_fd, self->write_fd) >= 0;
  wake_fd_close(&own);
  if (!moved) return false;
  fcntl(self->read_fd, F_SETFD, FD_CLOEXEC);
  fcntl(self->write_fd, F_SETFD, FD_CLOEXEC);
  self->generation = fork_generation;
  self->is_signalled = false;
  return true;
}

/* It never holds more than one signal, so neither of these can block or be interrupted. */

void wake_fd_signal(struct wake_fd *self) {
  uint64_t one = 1;
  if (self->is_open && wake_fd_is_own(self) && !self->is_signalled)
    self->is_signalled = write(self->write_fd, &one, sizeof one) > 0;
}

void wake_fd_clear(struct wake_fd *self) {
  uint64_t one;
  if (self->is_open && wake_fd_is_own(self) && self->is_signalled)
    self->is_signalled = read(self->read_fd, &one, sizeof one) <= 0;
}

void wake_fd_wait(int first, int second, double seconds) {
  struct pollfd both[] = {{.fd = first, .events = POLLIN}, {.fd = second, .events = POLLIN}};
  double milliseconds = seconds > 0 ? seconds * 1000 + 0.999 : 0;
  poll(both, 2, milliseconds < INT_MAX ? (int)milliseconds : -1);
}
