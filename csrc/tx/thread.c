#include "thread.h"

struct thread *thread_new(void) {
  /* In lines of its own. */
  struct thread *thread = lines_alloc((sizeof *thread / CACHE_LINE + 1) * CACHE_LINE);
  if (!thread) return NULL;
  *thread = (struct thread){.acting.owner = &thread->own};
  pthread_mutex_init(&thread->parking, NULL);
  return thread;
}

void thread_free(struct thread *thread) {
  thread_unpin(thread);
  wake_fd_close(&thread->cancel_fd);
  pthread_mutex_destroy(&thread->parking);
  lines_free(thread);
}

void thread_pin(struct thread *thread, struct counted_owner *owner) {
  if (thread->acting.pinned == owner) return;
  thread_unpin(thread);
  shared_retain(&owner->shared);
  thread->acting = (struct acting){&owner->owner, owner, thread->acting.owner};
}

void thread_unpin(struct thread *thread) {
  if (!thread->acting.pinned) return;
  shared_release(thread->acting.pinned);
  thread->acting = (struct acting){.owner = thread->acting.before_pinning};
}

bool thread_cancel(struct thread *thread) {
  pthread_mutex_lock(&thread->parking);
  bool is_first = !atomic_exchange(&thread->own.cancelled, true);
  if (thread->parked_on) parker_signal(thread->parked_on, PARKER_INTERRUPTED);
  if (thread->on_cancel) thread->on_cancel(thread->on_cancel_arg);
  wake_fd_signal(&thread->cancel_fd);
  pthread_mutex_unlock(&thread->parking);
  return is_first;
}

void thread_on_cancel(struct thread *thread, void (*notify)(void *), void *arg) {
  pthread_mutex_lock(&thread->parking);
  thread->on_cancel = notify;
  thread->on_cancel_arg = arg;
  pthread_mutex_unlock(&thread->parking);
}

int thread_cancel_fd(struct thread *thread, int *fd) {
  pthread_mutex_lock(&thread->parking);
  int error = thread->cancel_fd.is_open ? 0 : wake_fd_open(&thread->cancel_fd);
  if (atomic_load(&thread->own.cancelled)) wake_fd_signal(&thread->cancel_fd);
  *fd = thread->cancel_fd.read_fd;
  pthread_mutex_unlock(&thread->parking);
  return error;
}

static void thread_set_parked_on(struct thread *thread, struct parker *parker) {
  pthread_mutex_lock(&thread->parking);
  thread->parked_on = parker;
  pthread_mutex_unlock(&thread->parking);
}

void thread_park(struct thread *thread, struct parker *parker, uint32_t signals, nanos_t deadline,
                 enum sleep_kind kind) {
  thread_set_parked_on(thread, parker);
  if (!thread_must_stop(thread))
    deadlock_wait(parker, signals | PARKER_INTERRUPTED, deadline, kind);
  thread_set_parked_on(thread, NULL);
  parker_clear(parker, PARKER_INTERRUPTED);
}
