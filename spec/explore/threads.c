/* Threads as coroutines, each of which hands control back to the search at every visible step. */
#include "machine.h"

#include <string.h>

enum { STEP_LIMIT = 50000, DEAD_STACK = 3072, SAVED_REGISTERS = 6 };

struct thread threads[THREADS];

/* The library's thread-locals: see subject.c. */
extern char locals_start[] __asm__("__start_locals"), locals_end[] __asm__("__stop_locals");

void switch_stacks(char **save, char *sp);
#ifdef __x86_64__
__asm__(".pushsection .text\n"
        "switch_stacks:\n"
        "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "mov %rsp, (%rdi); mov %rsi, %rsp\n"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "ret\n"
        ".popsection");
#endif

static void thread_end(void) {
  memory_fence(NULL, false, NULL);
  SPACE->steps++;
  char *unused;
  SELF->sp = NULL;
  switch_stacks(&unused, SPACE->scheduler_sp);
}

static void (*functions[THREADS])(void);

static void thread_main(void) {
  functions[SPACE->current]();
  thread_end();
}

void thread_start(int id, void (*function)(void)) {
  /* As switch_stacks leaves it, under an empty return address that aligns the first frame. */
  uintptr_t frame[SAVED_REGISTERS + 2] = {[SAVED_REGISTERS] = (uintptr_t)thread_main};
  threads[id].sp = memcpy(SPACE->stacks[id] + STACK_SIZE - sizeof frame, frame, sizeof frame);
  functions[id] = function;
}

void thread_resume(int id) {
  struct thread *thread = &threads[id];
  size_t size = (size_t)(locals_end - locals_start);
  if (size > LOCALS_SIZE) fail("the library's thread-locals need a larger LOCALS_SIZE");
  /* Otherwise what earlier calls left there would end up in new frames, and tell equal states
   * apart.
   */
  memset(thread->sp - DEAD_STACK, 0, DEAD_STACK);
  memcpy(locals_start, thread->locals, size);
  SPACE->current = id;
  switch_stacks(&SPACE->scheduler_sp, thread->sp);
  memcpy(thread->locals, locals_start, size);
  memset(locals_start, 0, size);
}

void thread_step(bool visible, readiness *ready) {
  if (++SPACE->steps > STEP_LIMIT) fail("livelock: no end after %d steps", STEP_LIMIT);
  if (!(SPACE->is_concurrent && (visible || SPACE->is_replay)) && (!ready || ready(SELF))) return;
  SELF->is_ready = ready;
  switch_stacks(&SELF->sp, SPACE->scheduler_sp);
  SELF->is_ready = NULL;
}

unsigned thread_choose(unsigned options) {
  if (!SPACE->is_concurrent) return 0;
  SPACE->steps++;
  SELF->options = options;
  switch_stacks(&SELF->sp, SPACE->scheduler_sp);
  SELF->options = 0;
  return SPACE->answer;
}

int thread_number(void) { return SPACE->current; }
void let_others_run(void) { thread_step(true, NULL); }
