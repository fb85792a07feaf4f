/* As much of ucontext.h as spec/embed/fibers.c uses, on Windows's fibers. */
#ifndef TRAM_SPEC_WINDOWS_UCONTEXT_H
#define TRAM_SPEC_WINDOWS_UCONTEXT_H

#include <windows.h>

typedef struct {
  void *ss_sp; /* unused: a fiber has a stack of its own */
  size_t ss_size;
} stack_t;

typedef struct {
  stack_t uc_stack;
  void *fiber;
} ucontext_t;

static inline int getcontext(ucontext_t *context) {
  context->fiber = IsThreadAFiber() ? GetCurrentFiber() : ConvertThreadToFiber(NULL);
  return context->fiber ? 0 : -1;
}

static inline void WINAPI context_begin(void *function) { ((void (*)(void))function)(); }

static inline void makecontext(ucontext_t *context, void (*function)(void), int no_arguments) {
  (void)no_arguments;
  context->fiber = CreateFiberEx(0, context->uc_stack.ss_size, 0, context_begin, (void *)function);
}

static inline void swapcontext(ucontext_t *from, const ucontext_t *to) {
  getcontext(from);
  SwitchToFiber(to->fiber);
}

#endif
