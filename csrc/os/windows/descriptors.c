/* Here a descriptor is a socket, whose handle fits an int. */
#include "../descriptors.h"

#include <errno.h>

int descriptor_duplicate(int fd) {
  WSAPROTOCOL_INFOW info;
  if (WSADuplicateSocketW((SOCKET)fd, GetCurrentProcessId(), &info) != 0) return errno = EBADF, -1;
  SOCKET copy = WSASocketW(FROM_PROTOCOL_INFO, FROM_PROTOCOL_INFO, FROM_PROTOCOL_INFO, &info, 0,
                           WSA_FLAG_OVERLAPPED | WSA_FLAG_NO_HANDLE_INHERIT);
  return copy == INVALID_SOCKET ? (errno = EMFILE, -1) : (int)copy;
}

void descriptor_close(int fd) { closesocket((SOCKET)fd); }

bool descriptor_is_ipv6(int fd) {
  struct sockaddr_storage address = {0};
  int size = sizeof address;
  return getsockname((SOCKET)fd, (struct sockaddr *)&address, &size) == 0 &&
         address.ss_family == AF_INET6;
}
