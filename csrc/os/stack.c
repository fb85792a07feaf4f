#include "stack.h"

#include <pthread.h>

#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>
#endif

struct stack_bounds {
  uintptr_t low, high;
};

static struct stack_bounds stack_ask_system(void) {
  struct stack_bounds bounds = {0, UINTPTR_MAX};
#if defined(__linux__)
  pthread_attr_t attributes;
  void *low;
  size_t size;
  if (pthread_getattr_np(pthread_self(), &attributes)) return bounds;
  if (!pthread_attr_getstack(&attributes, &low, &size))
    bounds = (struct stack_bounds){(uintptr_t)low, (uintptr_t)low + size};
  pthread_attr_destroy(&attributes);
#ifndef __GLIBC__
  /* musl gives only as much of the main thread's as has been used. Nothing is mapped just below. */
  enum { USUAL_LIMIT = 8 << 20 };
  if (getpid() == syscall(SYS_gettid) && bounds.low > bounds.high - USUAL_LIMIT)
    bounds.low = bounds.high - USUAL_LIMIT;
#endif
#elif defined(__APPLE__)
  bounds.high = (uintptr_t)pthread_get_stackaddr_np(pthread_self());
  bounds.low = bounds.high - pthread_get_stacksize_np(pthread_self());
#endif
  return bounds;
}

bool stack_is_threads(uintptr_t place) {
  static THREAD_LOCAL struct stack_bounds own;
  if (unlikely(!own.high)) own = stack_ask_system();
  return own.low <= place && place <= own.high;
}

NOINLINE bool stack_is_current(uintptr_t place) {
  uintptr_t here = STACK_HERE();
  return place - here < STACK_NEAR || here - place < STACK_NEAR ||
         (stack_is_threads(place) && stack_is_threads(here));
}
