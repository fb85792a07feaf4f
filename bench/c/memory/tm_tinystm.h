/* TinySTM, through the calls that take the descriptor and so spare it a thread-local lookup. */
#include <mod_mem.h>
#include <stm.h>
#include <wrappers.h>

typedef struct stm_tx tm_tx;

static _Thread_local tm_tx *tm_self;

#define tm_setup() (stm_init(), mod_mem_init(0))
#define tm_enter() (tm_self = stm_init_thread())
#define tm_leave stm_exit_thread
#define tm_load(tx, addr) stm_load_tx(tx, (tm_word *)(addr))
#define tm_store stm_store_tx
#define tm_load_u32(tx, addr) ((void)(tx), stm_load_u32(addr))
#define tm_store_u32(tx, addr, value) stm_store_u32(addr, value)
#define tm_alloc stm_malloc_tx
#define tm_free stm_free_tx

#define TM_RUN(body, request, only_reads)                                                          \
  do {                                                                                             \
    sigjmp_buf *restart = stm_start_tx(tm_self, (stm_tx_attr_t){{.read_only = (only_reads)}});     \
    if (restart) (void)sigsetjmp(*restart, 0);                                                     \
    body(tm_self, request);                                                                        \
    stm_commit_tx(tm_self);                                                                        \
  } while (0)
