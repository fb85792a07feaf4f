#include "posix.h"

#include "../library.h"

#include <errno.h>

void posix_rwlock_take(_Atomic long *holders, long change) {
  for (;;) {
    long seen = atomic_load(holders);
    if (seen < 0 || (seen && change < 0))
      WaitOnAddress((void *)holders, &seen, sizeof seen, INFINITE);
    else if (atomic_compare_exchange_weak(holders, &seen, seen + change))
      return;
  }
}

void posix_rwlock_release(_Atomic long *holders) {
  long change = atomic_load(holders) < 0 ? -1 : 1;
  if (atomic_fetch_sub(holders, change) == change) WakeByAddressAll((void *)holders);
}

enum { POSIX_KEYS = 8, POSIX_DESTRUCTOR_ROUNDS = 4 };

static void (*_Atomic posix_destructors[POSIX_KEYS])(void *);
static THREAD_LOCAL void *posix_values[POSIX_KEYS];

int posix_key_create(pthread_key_t *key, void (*destructor)(void *)) {
  static _Atomic unsigned made;
  if ((*key = atomic_fetch_add(&made, 1)) >= POSIX_KEYS) return EAGAIN;
  posix_destructors[*key] = destructor;
  return 0;
}

void *posix_key_get(pthread_key_t key) { return posix_values[key]; }

/* See posix_on_fiber_end. */
static DWORD posix_fiber_slot = FLS_OUT_OF_INDEXES;
static THREAD_LOCAL bool posix_has_fiber_value;

int posix_key_set(pthread_key_t key, const void *value) {
  if (!posix_has_fiber_value && posix_fiber_slot != FLS_OUT_OF_INDEXES)
    posix_has_fiber_value = FlsSetValue(posix_fiber_slot, posix_values);
  posix_values[key] = (void *)value;
  return 0;
}

static THREAD_LOCAL struct posix_cleanup_place posix_innermost;

/* ExitThread unwinds nothing, so the handlers' frames are still there. But winpthreads'
 * pthread_exit first jumps to the start of the thread, and then they are not. In 64 bits, the stack
 * can be walked to find out. In 32, a frame has to join the thread's chain of exception handlers,
 * from which such a jump removes it. */
#ifdef _WIN64

static void posix_mark_frame(struct posix_cleanup *cleanup) { (void)cleanup; }
static void posix_unmark_frame(struct posix_cleanup *cleanup) { (void)cleanup; }

static bool posix_is_on_stack(struct posix_cleanup_place place) {
  void *callers[62];
  for (ULONG skipped = 0, count = 1; count; skipped += count) {
    count = CaptureStackBackTrace(skipped, sizeof callers / sizeof *callers, callers, NULL);
    for (ULONG i = 0; i < count; i++)
      if (callers[i] == place.caller) return true;
  }
  return false;
}

#else

static EXCEPTION_DISPOSITION NTAPI posix_decline(EXCEPTION_RECORD *exception, void *frame,
                                                 CONTEXT *context, void *dispatcher) {
  return (void)exception, (void)frame, (void)context, (void)dispatcher, ExceptionContinueSearch;
}

static void posix_mark_frame(struct posix_cleanup *cleanup) {
  cleanup->frame.Next = posix_thread_block()->ExceptionList;
  cleanup->frame.Handler = posix_decline;
  posix_thread_block()->ExceptionList = &cleanup->frame;
}

static void posix_unmark_frame(struct posix_cleanup *cleanup) {
  /* At the thread's end, the system's own frames are above it. */
  if (posix_thread_block()->ExceptionList == &cleanup->frame)
    posix_thread_block()->ExceptionList = cleanup->frame.Next;
}

static bool posix_is_on_stack(struct posix_cleanup_place place) {
  const EXCEPTION_REGISTRATION_RECORD *frame = posix_thread_block()->ExceptionList;
  for (; frame && (intptr_t)frame != -1; frame = frame->Next)
    if (frame == &place.cleanup->frame) return frame->Handler == posix_decline;
  return false;
}

#endif

void posix_cleanup_push(struct posix_cleanup_place place) {
  posix_mark_frame(place.cleanup);
  place.cleanup->outer = posix_innermost;
  posix_innermost = place;
}

/* It need not be the innermost, if the thread has switched fibers. */
void posix_cleanup_pop(struct posix_cleanup *cleanup, bool runs) {
  posix_unmark_frame(cleanup);
  posix_innermost = cleanup->outer;
  if (runs) cleanup->run(cleanup->arg);
}

void posix_end_thread(void) {
  while (posix_innermost.cleanup && posix_is_on_stack(posix_innermost))
    posix_cleanup_pop(posix_innermost.cleanup, true);
  posix_innermost.cleanup = NULL;
  for (int round = 0; round < POSIX_DESTRUCTOR_ROUNDS; round++) {
    for (int key = 0; key < POSIX_KEYS; key++) {
      void *value = posix_values[key];
      posix_values[key] = NULL;
      if (value && posix_destructors[key]) posix_destructors[key](value);
    }
  }
}

static BOOLEAN(NTAPI *posix_process_is_ending)(void);

/* A destructor may wait for another thread's transaction, and that may be loading a library. So a
 * thread's end is best caught here, before it takes the loader's lock. But this is also called for
 * a fiber that is deleted, and once the process's exit has killed the other threads. */
static void NTAPI posix_on_fiber_end(void *value) {
  if (value == posix_values && FlsGetValue(posix_fiber_slot) == value && !posix_process_is_ending())
    posix_end_thread();
}

static void NTAPI posix_on_thread_event(void *module, DWORD event, void *unused) {
  (void)module, (void)unused;
  DWORD slot = posix_fiber_slot;
  if (event == DLL_THREAD_DETACH) {
    posix_end_thread();
  } else if (event == DLL_PROCESS_ATTACH) {
    posix_process_is_ending = (BOOLEAN(NTAPI *)(void))(uintptr_t)GetProcAddress(
        GetModuleHandleA("ntdll"), "RtlDllShutdownInProgress");
    if (posix_process_is_ending) posix_fiber_slot = FlsAlloc(posix_on_fiber_end);
  } else if (event == DLL_PROCESS_DETACH && slot != FLS_OUT_OF_INDEXES) {
    posix_fiber_slot = FLS_OUT_OF_INDEXES;
    if (!posix_process_is_ending()) FlsFree(slot); /* the callback is about to be unloaded */
  }
}

/* The loader calls these in the order of their sections' names. So this comes after the destructors
 * of the C library and of winpthreads, which may use Tram again. */
static const PIMAGE_TLS_CALLBACK posix_thread_callback __attribute__((used, section(".CRT$XLY"))) =
    posix_on_thread_event;

/* The library is known by its streams. The name is UCRT's, or else msvcrt's. */
int posix_at_exit(void (*function)(void)) {
  void *found = library_find(stdout, "_crt_atexit");
  if (!found) found = library_find(stdout, "atexit");
  return found ? ((int (*)(void (*)(void)))(uintptr_t)found)(function) : -1;
}

void posix_clock(struct timespec *time) {
  LARGE_INTEGER ticks, rate;
  QueryPerformanceCounter(&ticks);
  QueryPerformanceFrequency(&rate);
  time->tv_sec = (time_t)(ticks.QuadPart / rate.QuadPart);
  time->tv_nsec = (long)(ticks.QuadPart % rate.QuadPart * 1000000000 / rate.QuadPart);
}

/* A mask covers one group of at most 64. */
long posix_processors(void) {
  DWORD_PTR allowed, all;
  if (GetProcessAffinityMask(GetCurrentProcess(), &allowed, &all) && allowed != all)
    return __builtin_popcountll(allowed);
  return (long)GetActiveProcessorCount(ALL_PROCESSOR_GROUPS);
}
