/* Thread-local variables. GCC turns each use of one into a call of __emutls_get_address. libgcc's
 * would need a DLL, abort when out of memory, and free a thread's variables before our destructors
 * have run. So the unit has its own, which puts them in storage that the system gives each thread.
 */
#include "../base.h"

#include <string.h>

enum { LOCALS_ROOM = 2048 };

/* The pattern for each thread's copy. The name must sort before .tls$ZZZ, which ends that. */
static char locals_room[LOCALS_ROOM + CACHE_LINE] __attribute__((used, section(".tls$TRAM")));

extern const IMAGE_TLS_DIRECTORY _tls_used;
extern ULONG _tls_index;

/* What the compiler makes for each variable. */
struct locals_variable {
  uintptr_t size, alignment;
  _Atomic uintptr_t end; /* of its place in the room; 0 until it has one */
  const void *initial;   /* NULL if that is zero */
};

static COLD uintptr_t locals_place(struct locals_variable *variable) {
  static SRWLOCK lock = SRWLOCK_INIT;
  static uintptr_t used;
  AcquireSRWLockExclusive(&lock);
  if (!variable->end) variable->end = used += -used % variable->alignment + variable->size;
  if (used > LOCALS_ROOM || variable->initial) {
    (void)fputs("tram: thread-local variables must start as zero, and fit LOCALS_ROOM\n", stderr);
    abort();
  }
  ReleaseSRWLockExclusive(&lock);
  return variable->end;
}

/* Under another name, so that the rest of a program keeps libgcc's. */
void *__emutls_get_address(void *arg) __asm__("tram_thread_local");

__attribute__((used)) void *__emutls_get_address(void *arg) {
  struct locals_variable *variable = arg;
  enum { TEB_STORAGE = 11 }; /* the word of the thread's block that lists each module's storage */
  uintptr_t end = atomic_load_explicit(&variable->end, memory_order_relaxed);
  if (unlikely(!end)) end = locals_place(variable);
  const uintptr_t *const *block = (const void *)posix_thread_block();
  uintptr_t room =
      block[TEB_STORAGE][_tls_index] + ((uintptr_t)locals_room - _tls_used.StartAddressOfRawData);
  return (void *)(room + -room % CACHE_LINE + end - variable->size);
}
