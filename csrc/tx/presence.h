/* Who is inside a transaction, for the two parties that must know: a commit that may have
 * privatized plain memory, and the reclaimer.
 *
 * A thread shows it in a seat. There are two rosters of seats, so that a commit on plain memory
 * never misses the cache on account of threads that only use Tram's own objects.
 *
 * Entering is sequentially consistent, as are a commit's locks and its look at the seats. So if
 * the commit does not see an attempt in its seat, that attempt sees the commit's locks or values.
 *
 * That fence is a fifth of a short transaction on plain memory. So that roster goes without until
 * some thread first has to look at another's seat in it, and then pays for the switch. */
#ifndef TRAM_TX_PRESENCE_H
#define TRAM_TX_PRESENCE_H

#include "../os/array.h"
#include "../os/fence.h"
#include "../os/futex.h"

enum roster_kind { ROSTER_OBJECTS, ROSTER_PLAIN, ROSTER_KINDS };

enum {
  SEAT_INSIDE = 1,  /* in an attempt: nothing that it can reach may be freed */
  SEAT_READING = 2, /* and may touch plain memory now: nothing that it can reach is private */
  SEAT_SERIAL = 4 /* the rest counts attempts; a count that wraps only makes someone wait longer */
};

/* A commit may be asleep until SEAT_READING ends. Only the seat's owner clears it. */
enum { SEAT_AWAITED = 1 };

/* Seats are never freed, so a pointer to one stays good after its thread has gone. */
struct seat {
  _Alignas(CACHE_LINE) _Atomic uint32_t status; /* only its owner writes it */
  _Atomic uint32_t awaited;                     /* SEAT_AWAITED, and above it a count of wake-ups */
};

enum { PLAIN_UNFENCED, PLAIN_SWITCHING, PLAIN_FENCED };

INTERNAL_EXTERN _Atomic int plain_roster_fencing;

/* A thread's hold on a seat. All zero has none yet. */
struct presence {
  struct seat *seat;
  uint32_t serial;
  uint32_t number; /* of the seat in its roster */
};

/* False if out of memory. */
INTERNAL bool presence_join(struct presence *presence, enum roster_kind kind);
INTERNAL void presence_quit(struct presence *presence, enum roster_kind kind);

INLINE void presence_enter(struct presence *presence) {
  atomic_store(&presence->seat->status, presence->serial | SEAT_INSIDE);
}

INLINE void presence_start_reading(struct presence *presence) {
  uint32_t status = presence->serial | SEAT_INSIDE | SEAT_READING;
  atomic_store_explicit(&presence->seat->status, status, memory_order_release);
  fence_lightly();
  if (atomic_load_explicit(&plain_roster_fencing, memory_order_relaxed) != PLAIN_UNFENCED)
    atomic_store(&presence->seat->status, status);
}

/* For a seat that never shows SEAT_READING, and so has nobody waiting on it. */
INLINE void presence_leave(struct presence *presence) {
  presence->serial += SEAT_SERIAL;
  atomic_store_explicit(&presence->seat->status, presence->serial, memory_order_release);
}

INTERNAL void presence_wake(struct seat *seat);

INLINE void presence_stop_reading(struct presence *presence, bool stay_inside) {
  if (!stay_inside) presence->serial += SEAT_SERIAL;
  uint32_t status = presence->serial | (stay_inside ? SEAT_INSIDE : 0);
  struct seat *seat = presence->seat;
  /* Either this sees a sleeper's flag, or the sleeper sees this store. */
  if (likely(fence_is_asymmetric))
    atomic_store_explicit(&seat->status, status, memory_order_release);
  else
    atomic_store(&seat->status, status);
  fence_lightly();
  if (unlikely(atomic_load(&seat->awaited) & SEAT_AWAITED)) presence_wake(seat);
}

/* Waits until every attempt that is reading plain memory now has stopped. */
INTERNAL void presence_quiesce(const struct presence *own);

/* Whether no attempt is running. It needs no memory. */
INTERNAL bool presence_is_deserted(void);

/* The attempts that were running at some moment. */
struct witnesses {
  ARRAY(struct witness {
    struct seat *seat;
    uint32_t status;
  })
  running;
};

/* Fills an empty list; false if out of memory. Free it with ARRAY_FREE either way. */
INTERNAL bool presence_witness(struct witnesses *witnesses);

/* Whether they have all ended. */
INTERNAL bool presence_all_gone(struct witnesses *witnesses);

#endif
