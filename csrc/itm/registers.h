/* The start of a block returns again for each rerun, and for a cancellation. Its caller has no
 * jmp_buf, so the registers are saved and restored here. */
#ifndef TRAM_ITM_REGISTERS_H
#define TRAM_ITM_REGISTERS_H

#include "../os/base.h"

struct registers {
  uintptr_t stack; /* the caller's stack pointer: its frame lies above, and its callees' below */
#if defined(__x86_64__)
  uint64_t others[7];
#elif defined(__aarch64__)
  uint64_t others[21];
#else
#error "tram-itm is for x86-64 and aarch64"
#endif
};

#define FOR_ASSEMBLY(name) __asm__("tram_" #name) __attribute__((visibility("hidden")))

/* _ITM_beginTransaction calls this, and returns what it does. */
uint32_t itm_begin(uint32_t properties, const struct registers *registers) FOR_ASSEMBLY(itm_begin);

/* Has that call return `actions` again. */
NORETURN void itm_resume(uint32_t actions, const struct registers *registers)
    FOR_ASSEMBLY(itm_resume);

INLINE uintptr_t itm_stack_pointer(void) {
  uintptr_t pointer;
#if defined(__x86_64__)
  __asm__("mov %%rsp, %0" : "=r"(pointer));
#else
  __asm__("mov %0, sp" : "=r"(pointer));
#endif
  return pointer;
}

#endif
