/* Nothing forks. What is left is to keep the process's exit apart from the ends of threads, which
 * call every DLL's destructors. */
#include "../fork.h"

#include "../clock.h"
#include "../list.h"

INTERNAL_DEFINE bool fork_is_cut_off;
INTERNAL_DEFINE unsigned fork_generation __attribute__((unused));

struct fork_leaver {
  struct link link;
  HANDLE thread;
};

static pthread_mutex_t fork_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct link fork_leavers = LIST_EMPTY_AT(fork_leavers); /* the oldest first */

/* Forgets them all, once they have ended or the deadline has passed. With a deadline of 0, it stops
 * at the first that is still running. */
static void fork_forget_leavers(struct link *leavers, nanos_t deadline) {
  while (!list_is_empty(leavers)) {
    struct fork_leaver *oldest = CONTAINER_OF(leavers->next, struct fork_leaver, link);
    nanos_t left = deadline ? deadline - clock_now() : 0;
    if (WaitForSingleObject(oldest->thread, left > 0 ? (DWORD)(left / 1000000) : 0) && !deadline)
      return;
    list_remove(&oldest->link);
    CloseHandle(oldest->thread);
    free(oldest);
  }
}

void fork_begin_leaving(void) {
  struct fork_leaver *self = malloc(sizeof *self);
  if (!self || !(self->thread = OpenThread(SYNCHRONIZE, false, GetCurrentThreadId()))) {
    free(self);
    return;
  }
  pthread_mutex_lock(&fork_mutex);
  fork_forget_leavers(&fork_leavers, 0);
  list_append(&fork_leavers, &self->link);
  pthread_mutex_unlock(&fork_mutex);
}

void fork_end_leaving(void) {}

void fork_await_leavers(void) {
  struct link taken;
  pthread_mutex_lock(&fork_mutex);
  list_append(&fork_leavers, &taken); /* which becomes the head of them all */
  list_remove(&fork_leavers);
  pthread_mutex_unlock(&fork_mutex);
  fork_forget_leavers(&taken, clock_now() + NANOS_PER_SECOND);
}

void fork_count_users(int change) { (void)change; }

bool fork_begin_child(bool caller_is_user) { return (void)caller_is_user, false; }
