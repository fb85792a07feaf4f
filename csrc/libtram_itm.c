/* libtram-itm, as one translation unit. It is linked against the C library. */
#define TRAM_ONE_UNIT

#include "itm/actions.c"
#include "itm/barriers.c"
#include "itm/block.c"
#include "itm/clones.c"
#include "itm/copies.c"
#include "itm/exceptions.c"
#include "itm/heap.c"
#include "itm/objects.c"
#include "itm/registers.c"
#include "itm/thread.c"
#include "itm/waiting.c"
