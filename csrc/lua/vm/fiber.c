#include "fiber.h"

#include "raise.h"

#include <sched.h>

enum { FIBER_LEFT = 1 }; /* as an attempt's error, until fiber_conclude */

/* A place on a C stack, and the coroutine that was about to run there. */
struct fiber_mark {
  uintptr_t stack;
  const lua_State *L;
};

struct fiber {
  struct fiber *next;
  struct fiber_mark body, coroutine;
  struct detached transactions;
  struct acting acting;
  struct state *state;
  struct slice slice;
  struct resumption_chain resumed;
  struct running_task running;
};

INTERNAL_DEFINE THREAD_LOCAL struct fiber *fibers_aside;

static NOINLINE bool fiber_is_under(struct fiber_mark mark, const lua_State *L) {
  return mark.stack >= STACK_HERE() && ((L && L == mark.L) || stack_is_current(mark.stack));
}

bool fiber_is_inside(const struct foreign_frame *frame) {
  return fiber_is_under((struct fiber_mark){frame->stack, NULL}, NULL);
}

static bool fiber_is_callers(const struct fiber *fiber, const lua_State *L) {
  return fiber_is_under(fiber->body, L) || fiber_is_under(fiber->coroutine, L);
}

static struct fiber fiber_last_seen(const struct thread *thread, struct state *state) {
  struct fiber fiber = {.coroutine = {state->resumed.stack, state->resumed.co},
                        .acting = thread->acting,
                        .state = state,
                        .slice = state->slice,
                        .resumed = state->resumed,
                        .running = state->running};
  for (const tram_tx *tx = thread->first; tx && tx->depth; tx = tx->autonomous)
    if (tx->foreign) fiber.body = (struct fiber_mark){tx->foreign->stack, frame_of(tx->foreign)->L};
  return fiber;
}

static struct fiber *fiber_take_callers(const lua_State *L) {
  struct fiber **link = &fibers_aside;
  while (*link && !fiber_is_callers(*link, L)) link = &(*link)->next;
  struct fiber *found = *link;
  if (found) *link = found->next;
  return found;
}

static void fiber_install(const struct fiber *fiber, struct thread *thread) {
  thread->acting = fiber->acting;
  fiber->state->slice = fiber->slice;
  fiber->state->resumed = fiber->resumed;
  fiber->state->running = fiber->running;
}

COLD tram_tx *fiber_follow(lua_State *L, struct state *state) {
  struct thread *thread = tx_of_thread->thread;
  struct fiber last = fiber_last_seen(thread, state), *kept = NULL;
  bool has_mark = last.body.stack || last.coroutine.stack;
  if (has_mark && fiber_is_callers(&last, L)) return tx_of_thread;
  struct fiber *own = fiber_take_callers(L);
  if (!has_mark && !own) return tx_of_thread;
  /* A fiber that is returning from a body has no way to fail. */
  while (has_mark && !(tx_reserve_spare(thread) && (kept = malloc(sizeof *kept)))) sched_yield();
  last.transactions =
      tx_exchange(thread, own ? own->transactions : (struct detached){0}, FIBER_LEFT);
  if (kept) {
    last.next = fibers_aside;
    *(fibers_aside = kept) = last;
    fiber_install(&(struct fiber){.acting.owner = &thread->own, .state = state}, thread);
  } else {
    thread_unpin(thread);
  }
  if (own) fiber_install(own, thread);
  free(own);
  return tx_of_thread;
}

bool fiber_has_task_aside(void) {
  for (const struct fiber *fiber = fibers_aside; fiber; fiber = fiber->next)
    if (fiber->running.task) return true;
  return false;
}

/* One that C began is run again instead. */
NOINLINE void fiber_conclude(tram_tx *tx) {
  if (tx->attempt.state != ATTEMPT_CONFLICT || tx->attempt.error != FIBER_LEFT) return;
  tx->attempt.error = STATUS_SUSPENDED;
  if (tx->depth > 1) return;
  tx->attempt.state = ATTEMPT_FAILED;
  tx->chaos.dry_run = DRY_RUN_OVER;
}
