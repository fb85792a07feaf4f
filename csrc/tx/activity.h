/* Who is inside a transaction, for the two parties that must know: a commit that may have
 * privatized plain memory, and the reclaimer.
 *
 * A thread shows it in a slot. There are two tables of slots, so that a commit on plain memory
 * never misses the cache on account of threads that only use Tram's own objects.
 *
 * Entering is sequentially consistent, as are a commit's locks and its look at the slots. So if
 * the commit does not see an attempt in its slot, that attempt sees the commit's locks or values.
 *
 * That fence is a fifth of a short transaction on plain memory. So that table goes without until
 * some thread first has to look at another's slot in it, and then pays for the switch. */
#ifndef TRAM_TX_ACTIVITY_H
#define TRAM_TX_ACTIVITY_H

#include "../engine/orec.h"
#include "../os/array.h"
#include "../os/clock.h"
#include "../os/fence.h"
#include "../os/futex.h"

enum memory_kind { MEMORY_OBJECTS, MEMORY_PLAIN, MEMORY_KINDS };

enum {
  SLOT_INSIDE = 1,  /* in an attempt: nothing that it can reach may be freed */
  SLOT_READING = 2, /* and may touch plain memory now: nothing that it can reach is private */
  /* Counts of half answers and of attempts. One that wraps only makes someone wait longer. */
  SLOT_HALF_ANSWER = 4,
  SLOT_ANSWER = 8,
  SLOT_SERIAL = 256
};

/* A slot's `notice` has its thread's mark and a count of intrusions (see sharing.h). As an orec,
 * its version changes only with the latter. */
enum {
  SLOT_SUMMONED = OREC_WATCHED, /* a commit is waiting, and would be content with an answer */
  SLOT_INTRUSION = 1 << 16
};

/* A commit may be asleep until SLOT_READING ends. Only the slot's thread clears it. */
enum { SLOT_AWAITED = 1 };

/* Slots are never freed, so a pointer to one stays good after its thread has gone. */
struct activity_slot {
  _Alignas(CACHE_LINE) _Atomic uint32_t status; /* only its thread writes it */
  _Atomic uint32_t awaited;                     /* SLOT_AWAITED, and above it a count of wake-ups */
  orec_t notice;
};

enum { PLAIN_UNFENCED, PLAIN_SWITCHING, PLAIN_FENCED };

INTERNAL_EXTERN _Atomic int plain_slot_fencing;

/* A thread's hold on a slot. All zero has none yet. */
struct activity {
  struct activity_slot *slot;
  uint32_t serial;
  uint16_t mark, claims, intrusions; /* see sharing.h */
  uint32_t number;                   /* of the slot in its table */
  bool has_blocked;                  /* so the thread may be a producer or a consumer */
  nanos_t waited_until;              /* when its last wait for a reader ended */
  uint32_t late_starts; /* how many more attempts are to show SLOT_READING only once they read */
  struct activity_row *row;
};

/* False if out of memory. */
INTERNAL bool activity_join(struct activity *activity, enum memory_kind kind);
INTERNAL void activity_quit(struct activity *activity);

/* Around a sleep, outside any attempt: so that sleepers, however many, cost the others nothing. */
INTERNAL void activity_set_awake(struct activity *activity, bool is_awake);

INLINE void activity_enter(struct activity *activity) {
  atomic_store(&activity->slot->status, activity->serial | SLOT_INSIDE);
}

INLINE void activity_start_reading(struct activity *activity) {
  uint32_t status = activity->serial | SLOT_INSIDE | SLOT_READING;
  atomic_store_explicit(&activity->slot->status, status, memory_order_release);
  fence_lightly();
  if (atomic_load_explicit(&plain_slot_fencing, memory_order_relaxed) != PLAIN_UNFENCED)
    atomic_store(&activity->slot->status, status);
}

/* For a slot that never shows SLOT_READING, and so has nobody waiting on it. */
INLINE void activity_leave(struct activity *activity) {
  activity->serial += SLOT_SERIAL;
  atomic_store_explicit(&activity->slot->status, activity->serial, memory_order_release);
}

INTERNAL void activity_wake(struct activity *activity);

INLINE uint64_t activity_notice(const struct activity *activity) {
  return atomic_load_explicit(&activity->slot->notice, memory_order_acquire);
}

INLINE void activity_drop_summons(struct activity *activity) {
  atomic_fetch_and(&activity->slot->notice, ~(uint64_t)SLOT_SUMMONED);
}

/* An answer lets the commits that were waiting at its beginning go on. The attempt checks all its
 * reads after that beginning, and touches no plain memory after the end unless they stand. `part`
 * is SLOT_ANSWER, or SLOT_HALF_ANSWER for one that activity_end_answer ends. */
INTERNAL void activity_begin_answer(struct activity *activity, uint32_t part);
INTERNAL void activity_end_answer(struct activity *activity);

INLINE void activity_stop_reading(struct activity *activity, bool stay_inside) {
  if (!stay_inside) activity->serial += SLOT_SERIAL;
  uint32_t status = activity->serial | (stay_inside ? SLOT_INSIDE : 0);
  struct activity_slot *slot = activity->slot;
  /* Either this sees a sleeper's flag, or the sleeper sees this store. */
  if (likely(fence_is_asymmetric))
    atomic_store_explicit(&slot->status, status, memory_order_release);
  else
    atomic_store(&slot->status, status);
  fence_lightly();
  if (unlikely(atomic_load(&slot->awaited) & SLOT_AWAITED)) activity_wake(activity);
}

/* Waits until every attempt that is reading plain memory now has stopped, or answered. */
INTERNAL void activity_quiesce(struct activity *own);

/* The same, for a caller that keeps others from starting: until none is reading at all. */
INTERNAL void activity_drain(const struct activity *own);

/* Of the other slots among MEMORY_PLAIN: a number that changes as they run attempts, and whether
 * none is in one. Neither has those threads run a fence first. */
INTERNAL uint32_t activity_fingerprint(const struct activity *own);
INTERNAL bool activity_is_alone(const struct activity *own);

/* Whether no attempt is running. It needs no memory. */
INTERNAL bool activity_is_idle(void);

/* It lasts until the attempts that were running at its start have ended. */
struct grace_period {
  ARRAY(struct running_attempt {
    struct activity_slot *slot;
    uint32_t status;
  })
  running;
};

/* Starts one that is all zero; false if out of memory. Free it with ARRAY_FREE either way. */
INTERNAL bool grace_period_begin(struct grace_period *period);

/* Whether those have all ended. */
INTERNAL bool grace_period_is_over(struct grace_period *period);

#endif
