/* Tram. It is privatization-safe unless built with -DTM_FLAGS=TRAM_NO_PRIVATIZE. */
#include <tram.h>

#include "../harness.h"

#ifndef TM_FLAGS
#define TM_FLAGS 0
#endif

typedef tram_tx tm_tx;

#define tm_setup() ((void)0)
#define tm_enter() ((void)0)
#define tm_leave() ((void)0)
#define tm_load tram_load
#define tm_store tram_store
#define tm_load_u32 tram_load_u32
#define tm_store_u32 tram_store_u32
#define tm_alloc tram_alloc
#define tm_free(tx, block, size) tram_free(tx, block)

#define TM_RUN(body, request, read_only)                                                           \
  do {                                                                                             \
    static const tram_options options = {.flags =                                                  \
                                             (TM_FLAGS) | ((read_only) ? TRAM_READ_ONLY : 0)};     \
    int error = tram_atomic_with(&options, body, request);                                         \
    if (error) bench_fail(tram_strerror(error));                                                   \
  } while (0)
