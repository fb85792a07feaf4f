/* How many threads are worth starting. */
#ifndef TRAM_OS_PROCESSORS_H
#define TRAM_OS_PROCESSORS_H

#include "base.h"

/* The processors that the process may run on, or its quota if that is less. At least 1. */
INTERNAL unsigned processors_usable(void);

/* The least quota of the process's control groups and their ancestors, in processors, rounded up;
 * or UINT_MAX. The arguments are where Linux lists its groups and its mounts. */
INTERNAL unsigned processors_quota(const char *groups, const char *mounts);

#endif
