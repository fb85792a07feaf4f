/* The few calls of POSIX that the other layers make, on Windows's own primitives. base.h includes
 * it. It gives their names new meanings once the compiler's headers have declared them, so nothing
 * comes from winpthreads, and a call that is not here does not link. */
#ifndef TRAM_OS_WINDOWS_POSIX_H
#define TRAM_OS_WINDOWS_POSIX_H

#include "../base.h"

#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>
#include <winsock2.h> /* and windows.h */

#undef WAIT_TIMEOUT /* we have our own */

/* ---- Locks ---- */

#undef PTHREAD_MUTEX_INITIALIZER
#define PTHREAD_MUTEX_INITIALIZER SRWLOCK_INIT
#define pthread_mutex_t SRWLOCK
#define pthread_mutex_init(mutex, attributes) (*(mutex) = (SRWLOCK)SRWLOCK_INIT)
#define pthread_mutex_destroy(mutex) ((void)(mutex))
#define pthread_mutex_lock AcquireSRWLockExclusive
#define pthread_mutex_unlock posix_mutex_unlock

INLINE int posix_mutex_unlock(SRWLOCK *mutex) { return ReleaseSRWLockExclusive(mutex), 0; }

/* As in glibc, a reader may take it again though a writer is waiting; an SRWLOCK would hang. */
#undef PTHREAD_RWLOCK_INITIALIZER
#define PTHREAD_RWLOCK_INITIALIZER 0
#define pthread_rwlock_t _Atomic long /* how many read; -1 for a writer */
#define pthread_rwlock_rdlock(holders) posix_rwlock_take(holders, 1)
#define pthread_rwlock_wrlock(holders) posix_rwlock_take(holders, -1)
#define pthread_rwlock_unlock posix_rwlock_release

INTERNAL void posix_rwlock_take(_Atomic long *holders, long change);
INTERNAL void posix_rwlock_release(_Atomic long *holders);

#undef PTHREAD_ONCE_INIT
#define PTHREAD_ONCE_INIT INIT_ONCE_STATIC_INIT
#define pthread_once_t INIT_ONCE
#define pthread_once posix_once

INLINE void posix_once(INIT_ONCE *once, void (*function)(void)) {
  BOOL is_ours;
  if (!InitOnceBeginInitialize(once, 0, &is_ours, NULL) || !is_ours) return;
  function();
  InitOnceComplete(once, 0, NULL);
}

#define flockfile _lock_file
#define funlockfile _unlock_file

/* ---- Threads. signals.h starts them. ---- */

struct posix_thread {
  HANDLE handle; /* only its starter has that */
  DWORD id;
};

#define pthread_t struct posix_thread
#define pthread_self() ((struct posix_thread){NULL, GetCurrentThreadId()})
#define pthread_equal(a, b) ((a).id == (b).id)
#define pthread_detach(thread) CloseHandle((thread).handle)
#define pthread_join(thread, no_result)                                                            \
  (WaitForSingleObject((thread).handle, INFINITE), pthread_detach(thread))
#define sched_yield posix_yield

INLINE int posix_yield(void) { return SwitchToThread(), 0; }

INLINE NT_TIB *posix_thread_block(void) {
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Warray-bounds" /* GCC takes a segment's offset for an address */
  return (NT_TIB *)NtCurrentTeb();
#pragma GCC diagnostic pop
}

/* Nothing forks, and no thread is cancelled by the system. */
#undef pthread_atfork
#define pthread_atfork(prepare, parent, child) ((void)(prepare), (void)(parent), (void)(child))
#define pthread_setcancelstate(state, old) ((void)(state), posix_clear(old))

INLINE void posix_clear(int *number) {
  if (number) *number = 0;
}

/* ---- The end of a thread ---- */

#define pthread_key_create posix_key_create
#define pthread_getspecific posix_key_get
#define pthread_setspecific posix_key_set

INTERNAL int posix_key_create(pthread_key_t *key, void (*destructor)(void *));
INTERNAL void *posix_key_get(pthread_key_t key);
INTERNAL int posix_key_set(pthread_key_t key, const void *value);

/* Where a handler is, and where the function that has it on its stack will return to. */
struct posix_cleanup_place {
  struct posix_cleanup *cleanup;
  void *caller;
};

struct posix_cleanup {
  EXCEPTION_REGISTRATION_RECORD frame; /* in 32 bits */
  void (*run)(void *arg);
  void *arg;
  struct posix_cleanup_place outer;
};

#undef pthread_cleanup_push
#undef pthread_cleanup_pop
#define pthread_cleanup_push(function, argument)                                                   \
  {                                                                                                \
    struct posix_cleanup posix_cleanup = {.run = (function), .arg = (argument)};                   \
    posix_cleanup_push((struct posix_cleanup_place){&posix_cleanup, __builtin_return_address(0)})
#define pthread_cleanup_pop(runs)                                                                  \
  posix_cleanup_pop(&posix_cleanup, runs);                                                         \
  }

INTERNAL void posix_cleanup_push(struct posix_cleanup_place place);
INTERNAL void posix_cleanup_pop(struct posix_cleanup *cleanup, bool runs);

/* Runs the thread's handlers and destructors. It is called for any thread that ends, but perhaps
 * with the loader's lock held, so Tram's own threads call it sooner. */
INTERNAL void posix_end_thread(void);

/* A DLL's own atexit waits until the other threads have been killed, whatever locks they held. This
 * is the C library's. The caller must stay loaded. */
#define atexit posix_at_exit

INTERNAL int posix_at_exit(void (*function)(void));

/* ---- The machine ---- */

#define clock_gettime(monotonic, time) posix_clock(time)
#define sysconf(processors_online) posix_processors()

INTERNAL void posix_clock(struct timespec *time);
INTERNAL long posix_processors(void);

#endif
