/* For contenders whose bodies use ordinary loads and stores, and which need no set-up. */
typedef void tm_tx;

#define tm_setup() ((void)0)
#define tm_enter() ((void)0)
#define tm_leave() ((void)0)
#define tm_load(tx, addr) ((void)(tx), *(addr))
#define tm_store(tx, addr, value) ((void)(tx), *(addr) = (value))
