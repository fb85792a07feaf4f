/* malloc and free, and the transactional clones of C++'s new and delete. */
#include "abi.h"
#include "block.h"
#include "cxx.h"

/* An array's size is not known when it is deleted. With this guess, few wait to be freed. */
enum { ARRAY_WEIGHT = 16 * 1024 };

/* A static program may lack an operator that it never names, but then it has not replaced it. */
static void *heap_dispose(enum port_disposal when, void (*release)(void *), void *memory,
                          size_t weight) {
  if (!memory) return NULL;
  tram_tx *tx = itm_require("a transactional allocation");
  itm_port->dispose(tx, when, release ? release : cxx_delete ? cxx_delete : free, memory, weight);
  return memory;
}

static void *heap_adopt(void (*release)(void *), void *memory) {
  return heap_dispose(PORT_IF_UNDONE, release, memory, 0);
}

ABI void *_ITM_malloc(size_t size) { return heap_adopt(free, malloc(size)); }
ABI void *_ITM_calloc(size_t count, size_t size) { return heap_adopt(free, calloc(count, size)); }
ABI void _ITM_free(void *memory) { tram_free(itm_require("_ITM_free"), memory); }

/* A program that replaces an operator brings its own clone. */
#define REPLACEABLE ABI __attribute__((weak))
#define REPLACEABLE_ALIAS(name, original) __attribute__((weak)) ABI_ALIAS(name, original)

REPLACEABLE void *_ZGTtnwm(size_t size) {
  return heap_adopt(cxx_delete, CXX_NEEDED(cxx_new)(size));
}
REPLACEABLE void *_ZGTtnam(size_t size) {
  return heap_adopt(cxx_delete_array,
                    cxx_new_array ? cxx_new_array(size) : CXX_NEEDED(cxx_new)(size));
}

REPLACEABLE void *_ZGTtnwmRKSt9nothrow_t(size_t size, const void *nothrow) {
  return heap_adopt(cxx_delete, CXX_NEEDED(cxx_try_new)(size, nothrow));
}

REPLACEABLE void *_ZGTtnamRKSt9nothrow_t(size_t size, const void *nothrow) {
  return heap_adopt(cxx_delete_array, CXX_NEEDED(cxx_try_new_array)(size, nothrow));
}

REPLACEABLE void _ZGTtdlPv(void *memory) { heap_dispose(PORT_IF_COMMITTED, cxx_delete, memory, 0); }

REPLACEABLE void _ZGTtdlPvm(void *memory, size_t size) {
  heap_dispose(PORT_IF_COMMITTED, cxx_delete, memory, size);
}

REPLACEABLE void _ZGTtdaPv(void *memory) {
  heap_dispose(PORT_IF_COMMITTED, cxx_delete_array, memory, ARRAY_WEIGHT);
}

/* These have one more argument, which they ignore. */
REPLACEABLE_ALIAS(_ZGTtdlPvRKSt9nothrow_t, _ZGTtdlPv)
REPLACEABLE_ALIAS(_ZGTtdlPvmRKSt9nothrow_t, _ZGTtdlPvm)
REPLACEABLE_ALIAS(_ZGTtdaPvRKSt9nothrow_t, _ZGTtdaPv)
REPLACEABLE_ALIAS(_ZGTtdaPvm, _ZGTtdaPv)
