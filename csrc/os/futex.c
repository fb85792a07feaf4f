#include "futex.h"

/* How long one system call may sleep; it fits a 32-bit time_t. */
static nanos_t futex_time_left(nanos_t deadline) {
  const nanos_t longest = (nanos_t)NANOS_PER_SECOND * 100000000;
  nanos_t left = deadline - clock_now();
  return left < 0 ? 0 : left < longest ? left : longest;
}

#ifdef __linux__
#include <sys/syscall.h>
#endif

#if defined(SYS_futex) && !defined(TRAM_PORTABLE_WAIT)

#include <errno.h>
#include <limits.h>
#include <unistd.h>

/* From <linux/futex.h>, which a system with only a C compiler may lack. */
enum { WAIT_PRIVATE = 128, WAKE_PRIVATE = 129 };

void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanos_t deadline) {
  /* The kernel's timespec is two longs, whatever the size of the C library's time_t. */
  nanos_t left = deadline == NEVER ? 0 : futex_time_left(deadline);
  long timeout[2] = {(long)(left / NANOS_PER_SECOND), (long)(left % NANOS_PER_SECOND)};
  int kept = errno; /* a program may read it after a transaction, as it may after an unlock */
  syscall(SYS_futex, word, WAIT_PRIVATE, expected, deadline == NEVER ? NULL : timeout, NULL, 0);
  errno = kept;
}

void futex_wake(_Atomic uint32_t *word) {
  syscall(SYS_futex, word, WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

#else

#include <pthread.h>

enum { FUTEX_ROOMS = 61 };

static struct futex_room {
  pthread_mutex_t mutex;
  pthread_cond_t changed;
} futex_rooms[FUTEX_ROOMS];

static void futex_open_rooms(void) {
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
#ifndef __APPLE__
  pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
#endif
  for (int i = 0; i < FUTEX_ROOMS; i++) {
    pthread_mutex_init(&futex_rooms[i].mutex, NULL);
    pthread_cond_init(&futex_rooms[i].changed, &attributes);
  }
  pthread_condattr_destroy(&attributes);
}

static struct futex_room *futex_enter_room(const _Atomic uint32_t *word) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, futex_open_rooms);
  struct futex_room *room = &futex_rooms[(uintptr_t)word / sizeof *word % FUTEX_ROOMS];
  pthread_mutex_lock(&room->mutex);
  return room;
}

static struct timespec futex_timespec(nanos_t time) {
  return (struct timespec){.tv_sec = (time_t)(time / NANOS_PER_SECOND),
                           .tv_nsec = (long)(time % NANOS_PER_SECOND)};
}

void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanos_t deadline) {
  struct futex_room *room = futex_enter_room(word);
  if (atomic_load(word) == expected) {
#ifdef __APPLE__
    struct timespec left = futex_timespec(futex_time_left(deadline));
    pthread_cond_timedwait_relative_np(&room->changed, &room->mutex, &left);
#else
    struct timespec until = futex_timespec(futex_time_left(deadline) + clock_now());
    pthread_cond_timedwait(&room->changed, &room->mutex, &until);
#endif
  }
  pthread_mutex_unlock(&room->mutex);
}

void futex_wake(_Atomic uint32_t *word) {
  struct futex_room *room = futex_enter_room(word);
  pthread_cond_broadcast(&room->changed);
  pthread_mutex_unlock(&room->mutex);
}

#endif
