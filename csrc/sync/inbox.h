/* Where the naps of one scheduler's tasks report that they need looking at: a ready list that any
 * thread adds to, and a heap of deadlines. The scheduler sleeps on its parker, or an event loop
 * polls its doorbell. Waking a task costs the same however many there are. */
#ifndef TRAM_SYNC_INBOX_H
#define TRAM_SYNC_INBOX_H

#include "../os/doorbell.h"
#include "nap.h"

/* A task's nap. */
struct posting {
  struct nap nap;
  struct inbox *inbox;
  struct link among_ready;
  size_t timer; /* its place in the heap, plus one; or 0 */
};

struct inbox {
  pthread_mutex_t mutex; /* guards the next two */
  struct link ready;
  struct doorbell doorbell;
  struct parker parker; /* PARKER_WOKEN: rung since the list was last found empty */
  /* The rest is the scheduler's own. */
  ARRAY(struct posting *) timers;
  size_t postings;
  unsigned spin_misses;
};

INTERNAL void inbox_init(struct inbox *inbox);

/* Once it has no postings. */
INTERNAL void inbox_close(struct inbox *inbox);

/* From any thread: makes the scheduler look, though no nap is ready. Takes a `struct inbox *`. */
INTERNAL void inbox_ring(void *arg);

/* Returns 0 and sets `*fd`, or returns an errno. */
INTERNAL int inbox_open_doorbell(struct inbox *inbox, int *fd);

/* As nap_begin and nap_end, for a posting that is zero but for its listing. */
INTERNAL int posting_begin(struct posting *posting, struct inbox *inbox, const void *line,
                           tram_tx *tx);
INTERNAL void posting_end(struct posting *posting, tram_tx *tx);

/* For one that cannot get up yet: if it was woken for its turn, the next in line gets that. */
INTERNAL void posting_pass_turn(struct posting *posting, tram_tx *tx);

/* Takes a posting that was roused, or whose time is up; NULL if there is none. */
INTERNAL struct posting *inbox_next(struct inbox *inbox);

INLINE nanos_t inbox_deadline(const struct inbox *inbox) {
  return inbox->timers.count ? inbox->timers.items[0]->nap.deadline : NEVER;
}

/* Whether it rings within a short spin. */
INTERNAL bool inbox_spin(struct inbox *inbox);

#endif
