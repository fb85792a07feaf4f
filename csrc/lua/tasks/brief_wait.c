#include "brief_wait.h"

enum { BRIEF_ROUNDS = 8 };

bool brief_wait_begin(struct scheduler *scheduler, struct call *call, bool is_in_task) {
  tram_tx *tx = call->tx;
  const struct gate *gate = is_in_task && call->self ? waiter_sole_gate(tx) : NULL;
  bool is_brief = gate && gate->object == call->self->object && !call->has_waited_briefly &&
                  scheduler->brief_count < BRIEF_WAITS;
  for (int i = 0; is_brief && i < scheduler->brief_count; i++)
    is_brief = scheduler->brief[i].gate.orec != gate->orec;
  if (!is_brief) {
    brief_wait_register_all(scheduler, tx);
    return false;
  }
  scheduler->brief[scheduler->brief_count++] =
      (struct brief_wait){call->state->running.task, *gate, 0};
  call->has_waited_briefly = true;
  tx_count(tx, TRAM_SLEEPS);
  scope_give_up(tx, 0);
  return true;
}

/* The call's handle keeps the gate's object alive, unless a finalizer brought it back. */
static bool brief_wait_is_over(const struct brief_wait *wait) {
  return !wait->task->parked.call.self->object || wait->gate.type->is_open(wait->gate.object);
}

/* If it cannot, the call is made again, and finds out for itself what is wrong. */
static void brief_wait_register(struct scheduler *scheduler, const struct brief_wait *wait,
                                tram_tx *tx) {
  struct parked *parked = &wait->task->parked;
  struct waiter *waiter = &parked->wait.waiter;
  if (wait->task->co && parked->call.self->object) {
    memset(&parked->wait, 0, sizeof parked->wait);
    wait_describe(wait->task->co, &waiter->record);
    waiter->record.is_task = waiter->counted = true;
    parked->is_brief = false;
    task_waiter_begin_at(&parked->wait, &scheduler->woken, scheduler, tx, wait->gate);
  }
  if (parked->is_brief || !waiter->sleeps) run_queue_wake(&scheduler->queue, wait->task->slot);
}

void brief_wait_check(struct scheduler *scheduler, tram_tx *tx) {
  int kept = 0;
  for (int i = 0; i < scheduler->brief_count; i++) {
    struct brief_wait *wait = &scheduler->brief[i];
    if (brief_wait_is_over(wait)) {
      tx_count(tx, TRAM_WAKEUPS);
      run_queue_wake(&scheduler->queue, wait->task->slot);
    } else if (++wait->rounds > BRIEF_ROUNDS) {
      brief_wait_register(scheduler, wait, tx);
    } else {
      scheduler->brief[kept++] = *wait;
    }
  }
  scheduler->brief_count = kept;
}

void brief_wait_register_all(struct scheduler *scheduler, tram_tx *tx) {
  for (int i = 0; i < scheduler->brief_count; i++)
    brief_wait_register(scheduler, &scheduler->brief[i], tx);
  scheduler->brief_count = 0;
}

void brief_wait_end(struct scheduler *scheduler, struct parked *parked) {
  int kept = 0;
  for (int i = 0; i < scheduler->brief_count; i++)
    if (&scheduler->brief[i].task->parked != parked) scheduler->brief[kept++] = scheduler->brief[i];
  scheduler->brief_count = kept;
}
