/* How a block reaches memory.
 *
 * Stack frames that the transaction made are gone by its commit, and no other thread can see them.
 * So they are used directly, and stay out of the engine's logs. */
#ifndef TRAM_ITM_BARRIERS_H
#define TRAM_ITM_BARRIERS_H

#include "thread.h"

/* Between shared memory and the caller's own, at any alignment. */
INTERNAL void itm_read(void *to, const void *shared, size_t size);
INTERNAL void itm_write(void *shared, const void *from, size_t size);

/* Memory that lasts until the attempt ends. */
INTERNAL void *itm_scratch(size_t size);

#endif
