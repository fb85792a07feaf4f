/* For contenders whose bodies use ordinary loads and stores, and which need no set-up. */
#include <stdlib.h>

typedef void tm_tx;

#define tm_setup() ((void)0)
#define tm_enter() ((void)0)
#define tm_leave() ((void)0)
#define tm_load(tx, addr) ((void)(tx), *(addr))
#define tm_store(tx, addr, value) ((void)(tx), *(addr) = (value))
#define tm_load_u32 tm_load
#define tm_store_u32 tm_store
#define tm_alloc(tx, size) ((void)(tx), malloc(size))
#define tm_free(tx, block, size) ((void)(tx), free(block))
