#include "contention.h"

#include "../os/futex.h"

enum {
  ACCESSES_PER_ABORT = 1024, /* a long attempt is too dear to lose many times */
  ACCESSES_FOR_BACKOFF = 16, /* and running it again keeps it out of the way by itself */
  BACKOFF_FIRST = 512,       /* nanoseconds */
  BACKOFF_DOUBLINGS = 5,
  RESERVATION_CALLS = 64
};

/* A ticket lock; its holder sets version_clock.reserved. */
static struct {
  _Alignas(CACHE_LINE) _Atomic uint32_t next_ticket;
  _Atomic uint32_t serving;
  _Atomic uint32_t sleepers;
  /* Those behind the next in line sleep here, by ticket, so that a release does not wake them all.
   */
  _Atomic uint32_t calls[RESERVATION_CALLS];
} reservation;

static void reservation_await_change(uint32_t serving) {
  for (int steps = 0; steps < 128; steps++) {
    if (atomic_load(&reservation.serving) != serving) return;
    cpu_relax();
  }
  atomic_fetch_add(&reservation.sleepers, 1);
  while (atomic_load(&reservation.serving) == serving)
    futex_wait(&reservation.serving, serving, NEVER);
  atomic_fetch_sub(&reservation.sleepers, 1);
}

/* A commit checks the flag after it has locked. So one that missed it already holds all its orecs,
 * and the new holder's reads wait for those. */
static void contention_hold_off_writers(struct contention *contention, struct attempt *attempt) {
  atomic_store(&version_clock.reserved, true);
  attempt->reserved = contention->holds_ticket = true;
}

bool contention_reserve_now(struct contention *contention, struct attempt *attempt) {
  if (attempt->reserved) return true;
  uint32_t ticket = atomic_load(&reservation.serving);
  if (!atomic_compare_exchange_strong(&reservation.next_ticket, &ticket, ticket + 1)) {
    contention->aborts = ABORT_LIMIT;
    return attempt_stop(attempt, ATTEMPT_CONFLICT);
  }
  contention_hold_off_writers(contention, attempt);
  return true;
}

void contention_reserve(struct contention *contention, struct attempt *attempt) {
  uint32_t ticket = atomic_fetch_add(&reservation.next_ticket, 1);
  _Atomic uint32_t *call = &reservation.calls[ticket % RESERVATION_CALLS];
  for (uint32_t seen; seen = atomic_load(call), ticket - atomic_load(&reservation.serving) > 1;)
    futex_wait(call, seen, NEVER);
  for (uint32_t serving; (serving = atomic_load(&reservation.serving)) != ticket;)
    reservation_await_change(serving);
  contention_hold_off_writers(contention, attempt);
}

COLD void contention_unreserve(struct contention *contention, struct attempt *attempt) {
  attempt->reserved = false;
  if (!contention->holds_ticket) return;
  contention->holds_ticket = false;
  atomic_store(&version_clock.reserved, false);
  uint32_t next_in_line = atomic_fetch_add(&reservation.serving, 1) + 2;
  if (atomic_load(&reservation.sleepers)) futex_wake(&reservation.serving);
  if ((int32_t)(atomic_load(&reservation.next_ticket) - next_in_line) <= 0) return;
  atomic_fetch_add(&reservation.calls[next_in_line % RESERVATION_CALLS], 1);
  futex_wake(&reservation.calls[next_in_line % RESERVATION_CALLS]);
}

static void contention_back_off(struct contention *contention) {
  if (cpu_count() == 1) return;
  /* A linear congruential step. The address keeps threads out of step with each other. */
  contention->random = contention->random * 1664525 + ((uint32_t)(uintptr_t)contention | 1);
  size_t doublings =
      contention->aborts < BACKOFF_DOUBLINGS ? contention->aborts : BACKOFF_DOUBLINGS;
  cpu_idle_until(clock_now() + (contention->random >> 8) % (BACKOFF_FIRST << doublings));
}

NOINLINE void contention_lost(struct contention *contention, struct attempt *attempt,
                              size_t wasted) {
  if (attempt->reserved) return;
  size_t aborts = 1 + wasted / ACCESSES_PER_ABORT;
  /* Never on the first conflict, which may be bad luck. */
  contention->aborts += aborts < ABORT_LIMIT / 2 ? aborts : ABORT_LIMIT / 2;
  uint32_t serving = atomic_load(&reservation.serving);
  if (contention->aborts >= ABORT_LIMIT)
    contention_reserve(contention, attempt);
  else if (atomic_load(&version_clock.reserved))
    reservation_await_change(serving);
  else if (wasted < ACCESSES_FOR_BACKOFF * contention->aborts)
    contention_back_off(contention);
}
