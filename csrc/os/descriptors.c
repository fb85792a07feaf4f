#include "descriptors.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

int descriptor_duplicate(int fd) { return fcntl(fd, F_DUPFD_CLOEXEC, 0); }

void descriptor_close(int fd) { close(fd); }

bool descriptor_is_ipv6(int fd) {
  struct sockaddr_storage address = {0};
  socklen_t size = sizeof address;
  return getsockname(fd, (struct sockaddr *)&address, &size) == 0 && address.ss_family == AF_INET6;
}
