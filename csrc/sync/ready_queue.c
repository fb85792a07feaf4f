#include "ready_queue.h"

#include "spin.h"

void ready_queue_init(struct ready_queue *queue) {
  *queue = (struct ready_queue){0};
  pthread_mutex_init(&queue->mutex, NULL);
  list_init(&queue->ready);
}

void ready_queue_close(struct ready_queue *queue) {
  pthread_mutex_lock(&queue->mutex);
  wake_fd_close(&queue->wake_fd);
  pthread_mutex_unlock(&queue->mutex);
  ARRAY_FREE(queue->timers);
}

static void ready_queue_signal_locked(struct ready_queue *queue) {
  if (!(parker_signals(&queue->parker) & PARKER_WOKEN)) {
    parker_signal(&queue->parker, PARKER_WOKEN);
    if (queue->bell) queue->ring(queue->bell);
  }
  if (!queue->bell) wake_fd_signal(&queue->wake_fd);
}

void ready_queue_signal(void *arg) {
  struct ready_queue *queue = arg;
  pthread_mutex_lock(&queue->mutex);
  ready_queue_signal_locked(queue);
  pthread_mutex_unlock(&queue->mutex);
}

int ready_queue_open_fd(struct ready_queue *queue, int *fd) {
  pthread_mutex_lock(&queue->mutex);
  int error = queue->wake_fd.is_open ? 0 : wake_fd_open(&queue->wake_fd);
  if (parker_signals(&queue->parker) & PARKER_WOKEN) wake_fd_signal(&queue->wake_fd);
  *fd = queue->wake_fd.read_fd;
  pthread_mutex_unlock(&queue->mutex);
  return error;
}

/* ---- The heap of deadlines ---- */

static void timers_place(struct ready_queue *queue, size_t place, struct task_waiter *task) {
  queue->timers.items[place] = task;
  task->timer = place + 1;
}

/* Fills the hole at `place` with the waiter, moving others up or down as it needs. */
static void timers_settle(struct ready_queue *queue, size_t place, struct task_waiter *task) {
  struct task_waiter **heap = queue->timers.items;
  nanos_t deadline = task->waiter.deadline;
  for (; place && heap[(place - 1) / 2]->waiter.deadline > deadline; place = (place - 1) / 2)
    timers_place(queue, place, heap[(place - 1) / 2]);
  for (size_t child; (child = 2 * place + 1) < queue->timers.count; place = child) {
    if (child + 1 < queue->timers.count &&
        heap[child + 1]->waiter.deadline < heap[child]->waiter.deadline)
      child++;
    if (heap[child]->waiter.deadline >= deadline) break;
    timers_place(queue, place, heap[child]);
  }
  timers_place(queue, place, task);
}

static void timers_remove(struct ready_queue *queue, struct task_waiter *task) {
  if (!task->timer) return;
  struct task_waiter *last = queue->timers.items[--queue->timers.count];
  if (last != task) timers_settle(queue, task->timer - 1, last);
  task->timer = 0;
}

/* ---- Waiters ---- */

/* All under the mutex, which task_waiter_end takes, so that neither goes away meanwhile. */
static void task_waiter_notify(struct waiter *waiter, uint32_t signal) {
  struct task_waiter *task = CONTAINER_OF(waiter, struct task_waiter, waiter);
  struct ready_queue *queue = task->queue;
  pthread_mutex_lock(&queue->mutex);
  parker_signal(&waiter->parker, signal);
  if (list_is_empty(&task->among_ready)) list_append(&queue->ready, &task->among_ready);
  ready_queue_signal_locked(queue);
  pthread_mutex_unlock(&queue->mutex);
}

static void task_waiter_init(struct task_waiter *task, struct ready_queue *queue,
                             const void *line) {
  task->waiter.notify = task_waiter_notify;
  task->waiter.line = line;
  task->queue = queue;
  list_init(&task->among_ready);
  queue->waiters++;
}

int task_waiter_begin_at(struct task_waiter *task, struct ready_queue *queue, const void *line,
                         const tram_tx *tx, struct gate gate) {
  task_waiter_init(task, queue, line);
  return waiter_begin_at(&task->waiter, tx, gate);
}

int task_waiter_begin(struct task_waiter *task, struct ready_queue *queue, const void *line,
                      tram_tx *tx) {
  task_waiter_init(task, queue, line);
  bool has_room = ARRAY_RESERVE(queue->timers, 1);
  int error = waiter_begin(&task->waiter, tx, has_room ? 0 : TRAM_ENOMEM);
  if (error) {
    task_waiter_end(task, tx);
  } else if (task->waiter.sleeps) {
    waiter_count_sleep(&task->waiter, tx);
    if (task->waiter.deadline != NEVER) timers_settle(queue, queue->timers.count++, task);
  }
  return error;
}

void task_waiter_end(struct task_waiter *task, tram_tx *tx) {
  struct ready_queue *queue = task->queue;
  waiter_end(&task->waiter, tx);
  timers_remove(queue, task);
  queue->waiters--;
  pthread_mutex_lock(&queue->mutex);
  list_remove(&task->among_ready);
  pthread_mutex_unlock(&queue->mutex);
}

void task_waiter_pass_turn(struct task_waiter *task, tram_tx *tx) {
  if (!atomic_load(&task->waiter.sleeper.claimed)) return;
  watch_set_end(&task->waiter.watch_set, &tx->wake_on.turn);
  turn_pass_on(&tx->wake_on);
}

static struct task_waiter *ready_queue_next_woken(struct ready_queue *queue) {
  struct task_waiter *task = NULL;
  pthread_mutex_lock(&queue->mutex);
  if (!list_is_empty(&queue->ready)) {
    task = CONTAINER_OF(queue->ready.next, struct task_waiter, among_ready);
    list_remove(&task->among_ready);
  }
  if (list_is_empty(&queue->ready)) {
    parker_clear(&queue->parker, PARKER_WOKEN);
    wake_fd_clear(&queue->wake_fd);
  }
  pthread_mutex_unlock(&queue->mutex);
  return task;
}

struct task_waiter *ready_queue_next(struct ready_queue *queue) {
  struct task_waiter *task =
      parker_signals(&queue->parker) & PARKER_WOKEN ? ready_queue_next_woken(queue) : NULL;
  if (task || !queue->timers.count || ready_queue_deadline(queue) > clock_now()) return task;
  task = queue->timers.items[0];
  timers_remove(queue, task);
  return task;
}

bool ready_queue_spin(struct ready_queue *queue) {
  return ready_queue_is_signalled(queue) ||
         spin_until(ready_queue_is_signalled, queue, ready_queue_deadline(queue),
                    &queue->spin_misses);
}
