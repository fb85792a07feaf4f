#include "barriers.h"

#include "abi.h"

#include <string.h>

INLINE bool itm_is_on_stack_below(const void *addr, uintptr_t top) {
  return (uintptr_t)addr >= itm_stack_pointer() && (uintptr_t)addr < top;
}

/* The compiler writes private memory itself, after this. */
ABI void _ITM_LB(const void *addr, size_t size) {
  if (itm.tx && !itm_is_on_stack_below(addr, itm.block->registers.stack))
    itm_port->log(itm.tx, (void *)addr, size);
}

NOINLINE void itm_read(void *to, const void *shared, size_t size) {
  if (!itm.tx || itm_is_on_stack_below(shared, itm.top))
    memmove(to, shared, size);
  else
    tram_load_bytes(itm.tx, to, shared, size);
}

NOINLINE void itm_write(void *shared, const void *from, size_t size) {
  if (!itm.tx || itm_is_on_stack_below(shared, itm.top)) {
    _ITM_LB(shared, size); /* for a nested block, which may be cancelled while the frame lives */
    memmove(shared, from, size);
  } else {
    tram_store_bytes(itm.tx, shared, from, size);
  }
}

void *itm_scratch(size_t size) {
  void *memory = size <= PTRDIFF_MAX ? malloc(size ? size : 1) : NULL;
  if (!memory) itm_port->fail(itm.tx, TRAM_ENOMEM);
  itm_port->dispose(itm.tx, PORT_ALWAYS, free, memory, 0);
  return memory;
}

/* ---- Values. What the compiler knows of earlier accesses makes no difference to Tram. ---- */

#define DEFINE_VARIANTS(name, type)                                                                \
  ABI_ALIAS(_ITM_RaR##name, _ITM_R##name)                                                          \
  ABI_ALIAS(_ITM_RaW##name, _ITM_R##name)                                                          \
  ABI_ALIAS(_ITM_RfW##name, _ITM_R##name)                                                          \
  ABI_ALIAS(_ITM_WaR##name, _ITM_W##name)                                                          \
  ABI_ALIAS(_ITM_WaW##name, _ITM_W##name)                                                          \
  ABI void _ITM_L##name(const void *addr) { _ITM_LB(addr, sizeof(type)); }

#define DEFINE_BY_BYTES(read, write, type, ...)                                                    \
  __VA_ARGS__ type read(const void *addr) {                                                        \
    type value;                                                                                    \
    itm_read(&value, addr, sizeof value);                                                          \
    return value;                                                                                  \
  }                                                                                                \
  __VA_ARGS__ void write(void *addr, type value) { itm_write(addr, &value, sizeof value); }

INLINE bool itm_is_ordinary(const void *addr, size_t size) {
  return likely((uintptr_t)addr % size == 0) && likely(!itm_is_on_stack_below(addr, itm.top));
}

/* The usual case is a few tests and a jump to the core. */
#define DEFINE_SCALAR(name, type, suffix)                                                          \
  DEFINE_BY_BYTES(itm_read_##suffix, itm_write_##suffix, type, static NOINLINE)                    \
  ABI type _ITM_R##name(const void *addr) {                                                        \
    return itm_is_ordinary(addr, sizeof(type)) ? tram_load_##suffix(itm.tx, addr)                  \
                                               : itm_read_##suffix(addr);                          \
  }                                                                                                \
  ABI void _ITM_W##name(void *addr, type value) {                                                  \
    if (itm_is_ordinary(addr, sizeof value))                                                       \
      tram_store_##suffix(itm.tx, addr, value);                                                    \
    else                                                                                           \
      itm_write_##suffix(addr, value);                                                             \
  }                                                                                                \
  DEFINE_VARIANTS(name, type)

#define DEFINE_WIDE(name, type)                                                                    \
  DEFINE_BY_BYTES(_ITM_R##name, _ITM_W##name, type, ABI) DEFINE_VARIANTS(name, type)

typedef int itm_vector64 __attribute__((vector_size(8)));
typedef float itm_vector128 __attribute__((vector_size(16)));

DEFINE_SCALAR(U1, uint8_t, u8)
DEFINE_SCALAR(U2, uint16_t, u16)
DEFINE_SCALAR(U4, uint32_t, u32)
DEFINE_SCALAR(U8, uint64_t, u64)
DEFINE_SCALAR(F, float, float)
DEFINE_SCALAR(D, double, double)
DEFINE_WIDE(E, long double)
DEFINE_WIDE(CF, float _Complex)
DEFINE_WIDE(CD, double _Complex)
DEFINE_WIDE(CE, long double _Complex)
DEFINE_WIDE(M64, itm_vector64)
DEFINE_WIDE(M128, itm_vector128)

#ifdef __x86_64__
typedef float itm_vector256 __attribute__((vector_size(32)));
DEFINE_BY_BYTES(_ITM_RM256, _ITM_WM256, itm_vector256, ABI __attribute__((target("avx"))))
DEFINE_VARIANTS(M256, itm_vector256)
#endif
