/* Descriptors that pass from one library to another. */
#ifndef TRAM_OS_DESCRIPTORS_H
#define TRAM_OS_DESCRIPTORS_H

#include "base.h"

/* One that programs which are started do not inherit; or -1, with errno set. */
INTERNAL int descriptor_duplicate(int fd);
INTERNAL void descriptor_close(int fd);

INTERNAL bool descriptor_is_ipv6(int fd);

#endif
