#include "presence.h"

#include "../os/cpu.h"

#include <pthread.h>
#include <string.h>

enum { SEATS_PER_ROW = 32 };

struct seat_row {
  _Atomic(struct seat_row *) next;
  /* A bit for each seat that is taken. A scan visits only those. */
  _Atomic uint32_t taken;
  uint32_t first; /* the number of its first seat */
  struct seat seats[SEATS_PER_ROW];
};

INTERNAL_DEFINE _Atomic int plain_roster_fencing;

static struct seat_row rosters[ROSTER_KINDS];
static pthread_mutex_t roster_mutex = PTHREAD_MUTEX_INITIALIZER;

/* Runs the statement that follows for each taken seat of a roster. */
#define FOR_EACH_SEAT(seat, kind)                                                                  \
  for (struct seat_row *row = &rosters[kind]; row; row = atomic_load(&row->next))                  \
    for (uint32_t left = atomic_load(&row->taken);                                                 \
         left && ((seat) = &row->seats[__builtin_ctz(left)], true); left &= left - 1)

static struct seat_row *presence_row_with_room(struct seat_row *row) {
  while (atomic_load(&row->taken) == UINT32_MAX) {
    struct seat_row *next = atomic_load(&row->next);
    if (!next) {
      next = aligned_alloc(CACHE_LINE, sizeof *next);
      if (!next) return NULL;
      memset(next, 0, sizeof *next);
      next->first = row->first + SEATS_PER_ROW;
      atomic_store(&row->next, next);
    }
    row = next;
  }
  return row;
}

COLD bool presence_join(struct presence *presence, enum roster_kind kind) {
  if (!fence_is_asymmetric) atomic_store(&plain_roster_fencing, PLAIN_FENCED);
  pthread_mutex_lock(&roster_mutex);
  struct seat_row *row = presence_row_with_room(&rosters[kind]);
  if (row) {
    int place = __builtin_ctz(~atomic_load(&row->taken));
    atomic_fetch_or(&row->taken, (uint32_t)1 << place);
    presence->seat = &row->seats[place];
    presence->number = row->first + (uint32_t)place;
    presence->serial = atomic_load(&presence->seat->status);
  }
  pthread_mutex_unlock(&roster_mutex);
  return row != NULL;
}

void presence_quit(struct presence *presence, enum roster_kind kind) {
  if (!presence->seat) return;
  for (struct seat_row *row = &rosters[kind]; row; row = atomic_load(&row->next)) {
    uintptr_t place = ((uintptr_t)presence->seat - (uintptr_t)row->seats) / sizeof(struct seat);
    if (place < SEATS_PER_ROW) atomic_fetch_and(&row->taken, ~((uint32_t)1 << place));
  }
  presence->seat = NULL;
}

/* Before looking at another thread's seat among ROSTER_PLAIN. An owner that missed the switch had
 * stored its status already, and fence_others brings that out. */
INLINE void presence_require_fences(void) {
  if (likely(atomic_load(&plain_roster_fencing) == PLAIN_FENCED)) return;
  int unfenced = PLAIN_UNFENCED;
  atomic_compare_exchange_strong(&plain_roster_fencing, &unfenced, PLAIN_SWITCHING);
  fence_others();
  atomic_store(&plain_roster_fencing, PLAIN_FENCED);
}

/* Each look at a busy seat costs its owner a cache miss, so the looks are far apart: meanwhile the
 * owner runs at full speed. An owner that is still there after that was preempted or is slow. */
static NOINLINE void presence_outwait(struct seat *seat, uint32_t status) {
  enum { LOOK_EVERY = 3000, LOOKS = 4 };
  for (int looks = cpu_count() > 1 ? LOOKS : 0; looks > 0; looks--) {
    cpu_idle_until(clock_now() + LOOK_EVERY);
    if (atomic_load(&seat->status) != status) return;
  }
  /* It sleeps on the flag's word, so that it cannot miss the owner clearing that: not even if a
   * second waiter sets the flag again, and then finds that it need not wait. */
  do {
    uint32_t awaited = atomic_fetch_or(&seat->awaited, SEAT_AWAITED) | SEAT_AWAITED;
    fence_others();
    if (atomic_load(&seat->status) != status) return;
    futex_wait(&seat->awaited, awaited, NEVER);
  } while (atomic_load(&seat->status) == status);
}

COLD void presence_wake(struct seat *seat) {
  atomic_fetch_add(&seat->awaited, SEAT_AWAITED); /* clears the flag, and carries into the count */
  futex_wake(&seat->awaited);
}

void presence_quiesce(const struct presence *own) {
  struct seat *seat;
  FOR_EACH_SEAT(seat, ROSTER_PLAIN) {
    if (seat == own->seat) continue;
    presence_require_fences();
    uint32_t status = atomic_load(&seat->status);
    if (status & SEAT_READING) presence_outwait(seat, status);
  }
}

bool presence_is_deserted(void) {
  struct seat *seat;
  for (int kind = 0; kind < ROSTER_KINDS; kind++) {
    FOR_EACH_SEAT(seat, kind) {
      if (kind == ROSTER_PLAIN) presence_require_fences();
      if (atomic_load(&seat->status) & SEAT_INSIDE) return false;
    }
  }
  return true;
}

bool presence_witness(struct witnesses *witnesses) {
  struct seat *seat;
  for (int kind = 0; kind < ROSTER_KINDS; kind++) {
    FOR_EACH_SEAT(seat, kind) {
      if (kind == ROSTER_PLAIN) presence_require_fences();
      uint32_t status = atomic_load(&seat->status);
      if (!(status & SEAT_INSIDE)) continue;
      if (!ARRAY_RESERVE(witnesses->running, 1)) return false;
      *ARRAY_PUSH(witnesses->running) = (struct witness){seat, status};
    }
  }
  return true;
}

bool presence_all_gone(struct witnesses *witnesses) {
  for (; witnesses->running.count; witnesses->running.count--) {
    const struct witness *last = &witnesses->running.items[witnesses->running.count - 1];
    if ((atomic_load(&last->seat->status) ^ last->status) < SEAT_SERIAL) return false;
  }
  return true;
}
