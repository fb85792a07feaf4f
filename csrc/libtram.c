/* The C library, as one translation unit (see os/base.h). Each layer uses only those above it in
 * this list. */
#define TRAM_ONE_UNIT

#include "os/array.c"
#include "os/cpu.c"
#include "os/futex.c"

#include "engine/lazy.c"
#include "engine/memory.c"
#include "engine/orec.c"
#include "engine/write_log.c"

#include "tx/aside.c"
#include "tx/contention.c"
#include "tx/descriptor.c"
#include "tx/lifecycle.c"
#include "tx/presence.c"
#include "tx/reclaim.c"
#include "tx/shared.c"
#include "tx/watch.c"

#include "sync/deschedule.c"
#include "sync/scope.c"
#include "sync/spin.c"
#include "sync/timeout.c"

#include "data/queue.c"
#include "data/value.c"
#include "data/var.c"

#include "api/access.c"
#include "api/atomic.c"
#include "api/info.c"
#include "api/landing.c"
#include "api/queue.c"
