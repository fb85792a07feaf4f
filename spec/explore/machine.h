/* A simulated multiprocessor, on which the real library runs one step at a time.
 *
 * The library and the cases are compiled with -fsanitize=thread, which turns each access to memory
 * into a call; memory.c answers those in place of the sanitizer. The linker sends their calls for
 * locks, futexes and time to system.c, and for memory to heap.c. Threads are coroutines.
 *
 * A state is the program's static data, with the used parts of the heaps and stacks. search.c
 * copies and hashes just that, so whatever is not part of a state must stay out of static data. */
#ifndef EXPLORE_MACHINE_H
#define EXPLORE_MACHINE_H

#include "cases.h"

enum {
  MAIN = MAX_THREADS, /* the thread that sets a case up and checks it */
  THREADS,
  STACK_SIZE = 1 << 16,
  HEAP_SIZE = 1 << 16,
  HEAP_UNIT = 16,
  LOCALS_SIZE = 128,
  BUFFER_SIZE = 16
};

struct store {
  void *addr;
  uint64_t value;
  size_t size;
};

struct thread;
typedef bool readiness(const struct thread *thread);

struct thread {
  char *sp;            /* NULL unless it is in the middle of something */
  readiness *is_ready; /* NULL if it is */
  const void *awaited; /* a lock or a futex */
  unsigned options;    /* of the choice that it has stopped for, if any */
  unsigned locks_held;
  struct store loaded; /* by its last atomic access, if that was a load */
  struct store buffer[BUFFER_SIZE];
  size_t buffered;
  int64_t now;
  bool is_timed, may_leap;
  void *specific;
  size_t heap_used;
  char locals[LOCALS_SIZE];
};

/* At a fixed address, since the library hashes addresses and a schedule must replay. */
struct space {
  char stacks[THREADS][STACK_SIZE];
  char heaps[THREADS][HEAP_SIZE];
  uint8_t tags[THREADS][HEAP_SIZE / HEAP_UNIT];
  /* The rest is no part of a state. */
  char *scheduler_sp;
  int current;
  unsigned answer, steps;
  bool is_concurrent, is_replay, sharing_grew;
};

#define SPACE ((struct space *)0x7000000000)
#define SELF (&threads[SPACE->current])

extern struct thread threads[THREADS];
extern char static_start[] __asm__("__data_start"), static_end[] __asm__("_end");

/* ---- threads.c ---- */

void thread_start(int id, void (*function)(void));
void thread_resume(int id);

/* Before an operation. Others may run first if it is `visible` to them, and must if not `ready`. */
void thread_step(bool visible, readiness *ready);

/* A number below `options`. Any but 0 counts against the bound. */
unsigned thread_choose(unsigned options);

/* ---- sharing.c: which operations are visible ---- */

void sharing_init(void);

/* Notes an access by the current thread, and returns sharing_is_contended. */
bool sharing_note(const void *addr, bool writes);
bool sharing_is_contended(const void *addr);

/* The current thread frees that memory, or makes it private. */
void sharing_note_seizure(const void *addr, size_t size);
bool sharing_may_be_seized(const void *addr);

/* ---- memory.c ---- */

/* The step before an operation on `addr` that is a full fence. */
void memory_fence(const void *addr, bool writes, readiness *ready);
void memory_drain(int id);
void memory_drain_own(const void *addr, size_t size);
uint64_t memory_read(const void *addr, size_t size);

/* Whether the thread's last load could have another result now. */
bool memory_has_news(const struct thread *thread);

/* ---- heap.c ---- */

bool heap_contains(const void *addr);
void heap_check_access(int id, const void *addr);
void heap_check_leaks(void);

/* ---- system.c, search.c ---- */

void system_end_thread(void);

/* In a replay, prints an operation. */
void trace(const char *operation, const void *addr, uint64_t value, const void *code);
#define TRACE(operation, addr, value)                                                              \
  (SPACE->is_replay ? trace(operation, addr, value, __builtin_return_address(0)) : (void)0)

#endif
