/* Where the waiters of one scheduler's tasks report that they need looking at: a ready list that
 * any thread adds to, and a heap of deadlines. The scheduler sleeps on its parker, or an event loop
 * polls its descriptor. Waking a task costs the same however many there are. */
#ifndef TRAM_SYNC_READY_QUEUE_H
#define TRAM_SYNC_READY_QUEUE_H

#include "../os/wake_fd.h"
#include "waiter.h"

/* A task's waiter. */
struct task_waiter {
  struct waiter waiter;
  struct ready_queue *queue;
  struct link among_ready;
  size_t timer; /* its place in the heap, plus one; or 0 */
};

struct ready_queue {
  pthread_mutex_t mutex; /* guards the next two */
  struct link ready;
  struct wake_fd wake_fd;
  struct parker parker; /* PARKER_WOKEN: signalled since the list was last found empty */
  /* Under the mutex too: for a loop that cannot poll, called whenever that comes to be set. */
  void (*ring)(void *bell);
  void *bell;
  /* The rest is the scheduler's own. */
  ARRAY(struct task_waiter *) timers;
  size_t waiters;
  unsigned spin_misses;
};

INTERNAL void ready_queue_init(struct ready_queue *queue);

/* Once it has no waiters. */
INTERNAL void ready_queue_close(struct ready_queue *queue);

/* From any thread: makes the scheduler look, though no waiter is ready. `arg` is the queue. */
INTERNAL void ready_queue_signal(void *arg);

INLINE bool ready_queue_is_signalled(void *queue) {
  return parker_signals(&((struct ready_queue *)queue)->parker) & PARKER_WOKEN;
}

/* Returns 0 and sets `*fd`, or returns an errno. */
INTERNAL int ready_queue_open_fd(struct ready_queue *queue, int *fd);

/* As waiter_begin, waiter_begin_at and waiter_end, for a waiter that is zero but for its record.
 * The first ends the waiter itself if it fails. */
INTERNAL int task_waiter_begin(struct task_waiter *task, struct ready_queue *queue,
                               const void *line, tram_tx *tx);
INTERNAL int task_waiter_begin_at(struct task_waiter *task, struct ready_queue *queue,
                                  const void *line, const tram_tx *tx, struct gate gate);
INTERNAL void task_waiter_end(struct task_waiter *task, tram_tx *tx);

/* For one that cannot get up yet: if it was woken for its turn, the next in line gets that. */
INTERNAL void task_waiter_pass_turn(struct task_waiter *task, tram_tx *tx);

/* Takes a waiter that was woken, or whose time is up; NULL if there is none. */
INTERNAL struct task_waiter *ready_queue_next(struct ready_queue *queue);

INLINE nanos_t ready_queue_deadline(const struct ready_queue *queue) {
  return queue->timers.count ? queue->timers.items[0]->waiter.deadline : NEVER;
}

/* Whether it is signalled within a short spin. */
INTERNAL bool ready_queue_spin(struct ready_queue *queue);

#endif
