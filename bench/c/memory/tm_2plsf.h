/* 2PLSF, through tm_2plsf.cc. Link-time optimization inlines its accesses, as C++ would have them.
 */
#include <stddef.h>

typedef void tm_tx;

void plsf_run(int (*body)(tm_tx *, void *), void *request);
void plsf_read(const void *addr);
void plsf_write(void *addr);
void *plsf_alloc(size_t size);
void plsf_free(void *block);

#define tm_setup() ((void)0)
#define tm_enter() ((void)0)
#define tm_leave() ((void)0)
#define tm_alloc(tx, size) ((void)(tx), plsf_alloc(size))
#define tm_free(tx, block, size) plsf_free(block)

#define DEFINE_ACCESS(suffix, type)                                                                \
  TM_PART type tm_load##suffix(tm_tx *tx, const type *addr) {                                      \
    (void)tx;                                                                                      \
    plsf_read(addr);                                                                               \
    return *addr;                                                                                  \
  }                                                                                                \
  TM_PART void tm_store##suffix(tm_tx *tx, __typeof__(type) *addr, type value) {                   \
    (void)tx;                                                                                      \
    plsf_write((void *)((uintptr_t)addr & ~(uintptr_t)7)); /* it logs eight bytes */               \
    *addr = value;                                                                                 \
  }

DEFINE_ACCESS(, tm_word)
DEFINE_ACCESS(_u32, uint32_t)

#define TM_RUN(body, request, read_only) plsf_run(body, request)
