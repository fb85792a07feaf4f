#include "registers.h"

#define FUNCTION(name, code)                                                                       \
  __asm__(".pushsection .text\n.p2align 4\n.globl " name "\n.type " name ", %function\n" name      \
          ":\n.cfi_startproc\n" code ".cfi_endproc\n.size " name ", . - " name "\n.popsection\n")

#if defined(__x86_64__)

/* The return address, which is on the stack already, is the last of the registers. */
FUNCTION("_ITM_beginTransaction", "endbr64\n"
                                  "lea 8(%rsp), %rax\n"
                                  "sub $56, %rsp\n"
                                  ".cfi_adjust_cfa_offset 56\n"
                                  "mov %rax, (%rsp)\n"
                                  "mov %rbx, 8(%rsp)\n"
                                  "mov %rbp, 16(%rsp)\n"
                                  "mov %r12, 24(%rsp)\n"
                                  "mov %r13, 32(%rsp)\n"
                                  "mov %r14, 40(%rsp)\n"
                                  "mov %r15, 48(%rsp)\n"
                                  "mov %rsp, %rsi\n"
                                  "call tram_itm_begin\n"
                                  "add $56, %rsp\n"
                                  ".cfi_adjust_cfa_offset -56\n"
                                  "ret\n");

FUNCTION("tram_itm_resume", ".hidden tram_itm_resume\n"
                            ".cfi_undefined %rip\n"
                            "mov %edi, %eax\n"
                            "mov 8(%rsi), %rbx\n"
                            "mov 16(%rsi), %rbp\n"
                            "mov 24(%rsi), %r12\n"
                            "mov 32(%rsi), %r13\n"
                            "mov 40(%rsi), %r14\n"
                            "mov 48(%rsi), %r15\n"
                            "mov (%rsi), %rsp\n"
                            "jmp *56(%rsi)\n");

#else

/* Stores or loads all that a callee must keep, and the return address. */
#define EACH_PAIR(move, base)                                                                      \
  ".irp pair, \"x29, x30, [" base ", 16]\", \"x19, x20, [" base ", 32]\","                         \
  "\"x21, x22, [" base ", 48]\", \"x23, x24, [" base ", 64]\", \"x25, x26, [" base ", 80]\","      \
  "\"x27, x28, [" base ", 96]\", \"d8, d9, [" base ", 112]\", \"d10, d11, [" base ", 128]\","      \
  "\"d12, d13, [" base ", 144]\", \"d14, d15, [" base ", 160]\"\n" move " \\pair\n.endr\n"

#define SAVE_ALL EACH_PAIR("stp", "sp")
#define RESTORE_ALL EACH_PAIR("ldp", "x1")

FUNCTION("_ITM_beginTransaction", "hint 34\n" /* a landing pad, where branches are checked */
                                  "mov x2, sp\n"
                                  "sub sp, sp, 176\n"
                                  ".cfi_adjust_cfa_offset 176\n"
                                  "stp x2, xzr, [sp]\n" SAVE_ALL ".cfi_rel_offset x30, 24\n"
                                  "mov x1, sp\n"
                                  "bl tram_itm_begin\n"
                                  "ldr x30, [sp, 24]\n"
                                  "add sp, sp, 176\n"
                                  ".cfi_adjust_cfa_offset -176\n"
                                  ".cfi_restore x30\n"
                                  "ret\n");

FUNCTION("tram_itm_resume", ".hidden tram_itm_resume\n"
                            ".cfi_undefined x30\n" RESTORE_ALL "ldr x2, [x1]\n"
                            "mov sp, x2\n"
                            "ret\n");

#endif
