#include "entropy.h"

#include <fcntl.h>
#include <unistd.h>

uint64_t entropy_word(void) {
  uint64_t random = 0;
  int device = open("/dev/urandom", O_RDONLY | O_CLOEXEC);
  if (device < 0) return 0;
  if (read(device, &random, sizeof random) < 0) random = 0;
  close(device);
  return random;
}
