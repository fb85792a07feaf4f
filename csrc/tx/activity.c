#include "activity.h"

#include "../os/cpu.h"

#include <pthread.h>
#include <string.h>

enum { SLOTS_PER_ROW = 32 };

struct activity_row {
  _Atomic(struct activity_row *) next;
  _Atomic uint32_t taken; /* a bit for each slot */
  _Atomic uint32_t awake; /* likewise. A scan visits only those. */
  uint32_t first;         /* the number of its first slot */
  struct activity_slot slots[SLOTS_PER_ROW];
};

INTERNAL_DEFINE _Atomic int plain_slot_fencing;

static struct activity_row activity_tables[MEMORY_KINDS];
static pthread_mutex_t activity_mutex = PTHREAD_MUTEX_INITIALIZER;

/* Runs the statement that follows for each slot of a table whose thread is awake. */
#define FOR_EACH_SLOT(slot, kind)                                                                  \
  for (struct activity_row *row = &activity_tables[kind]; row; row = atomic_load(&row->next))      \
    for (uint32_t left = atomic_load(&row->awake);                                                 \
         left && ((slot) = &row->slots[__builtin_ctz(left)], true); left &= left - 1)

static struct activity_row *activity_row_with_room(struct activity_row *row) {
  while (atomic_load(&row->taken) == UINT32_MAX) {
    struct activity_row *next = atomic_load(&row->next);
    if (!next) {
      next = lines_alloc(sizeof *next);
      if (!next) return NULL;
      memset(next, 0, sizeof *next);
      next->first = row->first + SLOTS_PER_ROW;
      atomic_store(&row->next, next);
    }
    row = next;
  }
  return row;
}

static uint32_t activity_bit(const struct activity *activity) {
  return (uint32_t)1 << (activity->number - activity->row->first);
}

void activity_set_awake(struct activity *activity, bool is_awake) {
  if (!activity->slot) return;
  if (is_awake)
    atomic_fetch_or(&activity->row->awake, activity_bit(activity));
  else
    atomic_fetch_and(&activity->row->awake, ~activity_bit(activity));
}

COLD bool activity_join(struct activity *activity, enum memory_kind kind) {
  if (kind == MEMORY_PLAIN && !fence_is_asymmetric) atomic_store(&plain_slot_fencing, PLAIN_FENCED);
  pthread_mutex_lock(&activity_mutex);
  struct activity_row *row = activity_row_with_room(&activity_tables[kind]);
  if (row) {
    int place = __builtin_ctz(~atomic_load(&row->taken));
    atomic_fetch_or(&row->taken, (uint32_t)1 << place);
    activity->row = row;
    activity->slot = &row->slots[place];
    activity->number = row->first + (uint32_t)place;
    activity->serial = atomic_load(&activity->slot->status);
    activity_set_awake(activity, true);
  }
  pthread_mutex_unlock(&activity_mutex);
  return row != NULL;
}

void activity_quit(struct activity *activity) {
  if (!activity->slot) return;
  activity_set_awake(activity, false);
  atomic_fetch_and(&activity->row->taken, ~activity_bit(activity));
  activity->slot = NULL;
}

/* Before looking at another thread's slot among MEMORY_PLAIN. An owner that missed the switch had
 * stored its status already, and fence_others brings that out. */
INLINE void activity_require_fences(void) {
  if (likely(atomic_load(&plain_slot_fencing) == PLAIN_FENCED)) return;
  int unfenced = PLAIN_UNFENCED;
  atomic_compare_exchange_strong(&plain_slot_fencing, &unfenced, PLAIN_SWITCHING);
  fence_others();
  atomic_store(&plain_slot_fencing, PLAIN_FENCED);
}

/* Whether the attempt that showed `seen` has stopped reading, or made a whole answer since. */
INLINE bool activity_lets_go(struct activity_slot *slot, uint32_t seen) {
  uint32_t status = atomic_load(&slot->status);
  return (status ^ seen) >= SLOT_SERIAL || !(status & SLOT_READING) ||
         (status - seen) % SLOT_SERIAL >= SLOT_ANSWER + (seen & SLOT_HALF_ANSWER);
}

/* Each look at a busy slot costs its thread a cache miss, so the looks grow further apart. One that
 * is still there after them all was preempted, or is busy with something other than reading. */
static NOINLINE void activity_await_reader(struct activity_slot *slot, uint32_t seen) {
  enum { PAUSES_AT_FIRST = 8, PAUSES_AT_MOST = 256 };
  /* A short attempt is over by now, and a summons would only slow the next. */
  for (int i = 0; i < PAUSES_AT_FIRST / 2; i++) cpu_relax();
  if (activity_lets_go(slot, seen)) return;
  atomic_fetch_or(&slot->notice, SLOT_SUMMONED);
  for (int pauses = PAUSES_AT_FIRST; pauses <= PAUSES_AT_MOST && cpu_count() > 1;
       pauses += pauses / 2) {
    for (int i = 0; i < pauses; i++) cpu_relax();
    if (activity_lets_go(slot, seen)) return;
  }
  /* It sleeps on the flag's word, so that it cannot miss the owner clearing that: not even if a
   * second waiter sets the flag again, and then finds that it need not wait. */
  do {
    uint32_t awaited = atomic_fetch_or(&slot->awaited, SLOT_AWAITED) | SLOT_AWAITED;
    fence_others();
    if (activity_lets_go(slot, seen)) return;
    futex_wait(&slot->awaited, awaited, NEVER);
  } while (!activity_lets_go(slot, seen));
}

static void activity_count_answer(struct activity *activity, uint32_t part) {
  activity->serial += (activity->serial + part) % SLOT_SERIAL - activity->serial % SLOT_SERIAL;
  atomic_store(&activity->slot->status, activity->serial | SLOT_INSIDE | SLOT_READING);
  if (unlikely(atomic_load(&activity->slot->awaited) & SLOT_AWAITED)) activity_wake(activity);
}

void activity_begin_answer(struct activity *activity, uint32_t part) {
  /* In this order, a summons that is rubbed out is answered. */
  activity_drop_summons(activity);
  activity_count_answer(activity, part);
}

void activity_end_answer(struct activity *activity) {
  activity_count_answer(activity, SLOT_HALF_ANSWER);
}

COLD void activity_wake(struct activity *activity) {
  enum { LATE_STARTS = 16 };
  struct activity_slot *slot = activity->slot;
  activity->late_starts = LATE_STARTS;
  atomic_fetch_add(&slot->awaited, SLOT_AWAITED); /* clears the flag, and carries into the count */
  futex_wake(&slot->awaited);
}

/* A producer and a consumer that wait for each other after every item spend their time passing
 * cache lines to and fro. They get more done in batches, so one that has only just waited stands
 * back. */
static NOINLINE void activity_wait_in_turn(struct activity *own, struct activity_slot *slot,
                                           uint32_t seen) {
  enum { TINY_WORK = 600, TURN = 3000 }; /* nanoseconds */
  nanos_t now = clock_now();
  if (now - own->waited_until < TINY_WORK && cpu_count() > 1) cpu_idle_until(now + TURN);
  activity_await_reader(slot, seen);
  own->waited_until = clock_now();
}

void activity_quiesce(struct activity *own) {
  struct activity_slot *slot;
  FOR_EACH_SLOT(slot, MEMORY_PLAIN) {
    if (slot == own->slot) continue;
    activity_require_fences();
    uint32_t status = atomic_load(&slot->status);
    if (!(status & SLOT_READING)) continue;
    if (own->has_blocked)
      activity_wait_in_turn(own, slot, status);
    else
      activity_await_reader(slot, status);
  }
}

uint32_t activity_fingerprint(const struct activity *own) {
  struct activity_slot *slot;
  uint32_t sum = 0;
  FOR_EACH_SLOT(slot, MEMORY_PLAIN) {
    if (slot != own->slot) sum += atomic_load_explicit(&slot->status, memory_order_relaxed);
  }
  return sum;
}

bool activity_is_alone(const struct activity *own) {
  struct activity_slot *slot;
  FOR_EACH_SLOT(slot, MEMORY_PLAIN) {
    if (slot != own->slot && (atomic_load(&slot->status) & SLOT_INSIDE)) return false;
  }
  return true;
}

bool activity_is_idle(void) {
  struct activity_slot *slot;
  for (int kind = 0; kind < MEMORY_KINDS; kind++) {
    FOR_EACH_SLOT(slot, kind) {
      if (kind == MEMORY_PLAIN) activity_require_fences();
      if (atomic_load(&slot->status) & SLOT_INSIDE) return false;
    }
  }
  return true;
}

void activity_drain(const struct activity *own) {
  struct activity_slot *slot;
  FOR_EACH_SLOT(slot, MEMORY_PLAIN) {
    if (slot == own->slot) continue;
    activity_require_fences();
    for (uint32_t seen; (seen = atomic_load(&slot->status)) & SLOT_READING;)
      activity_await_reader(slot, seen);
  }
}

bool grace_period_begin(struct grace_period *period) {
  struct activity_slot *slot;
  for (int kind = 0; kind < MEMORY_KINDS; kind++) {
    FOR_EACH_SLOT(slot, kind) {
      if (kind == MEMORY_PLAIN) activity_require_fences();
      uint32_t status = atomic_load(&slot->status);
      if (!(status & SLOT_INSIDE)) continue;
      if (!ARRAY_RESERVE(period->running, 1)) return false;
      *ARRAY_PUSH(period->running) = (struct running_attempt){slot, status};
    }
  }
  return true;
}

bool grace_period_is_over(struct grace_period *period) {
  for (; period->running.count; period->running.count--) {
    const struct running_attempt *last = &period->running.items[period->running.count - 1];
    if ((atomic_load(&last->slot->status) ^ last->status) < SLOT_SERIAL) return false;
  }
  return true;
}
