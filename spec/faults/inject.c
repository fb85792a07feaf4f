#include "inject.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

size_t __sanitizer_get_current_allocated_bytes(void);

/* Memory that is used again soon costs no page faults, which would be most of the time. */
const char *__asan_default_options(void) {
  return "allocator_may_return_null=1:quarantine_size_mb=4:thread_local_quarantine_size_kb=64:"
         "malloc_context_size=10:allocator_release_to_os_interval_ms=-1";
}

_Thread_local bool inject_exempt;

static _Atomic int armed = -1;
static _Atomic long requests, first, length, refused;
static _Atomic size_t cap;

void inject_arm(enum resource resource, long nth, long count) {
  requests = refused = 0;
  first = nth;
  length = count;
  armed = (int)resource;
}

long inject_disarm(void) {
  armed = -1;
  return refused;
}

void inject_cap(size_t bytes) {
  cap = bytes ? __sanitizer_get_current_allocated_bytes() + bytes : 0;
}

bool inject_refuses(enum resource resource, size_t bytes) {
  if (inject_exempt) return false;
  size_t most = resource == MEMORY ? cap : 0;
  if (most && (bytes > most || __sanitizer_get_current_allocated_bytes() > most - bytes))
    return true;
  if (armed != (int)resource) return false;
  long place = ++requests - first;
  if (place < 0 || place >= length) return false;
  refused++;
  return true;
}

#define WRAP(type, name, parameters, arguments, resource, bytes, failure)                          \
  type __real_##name parameters;                                                                   \
  type __wrap_##name parameters {                                                                  \
    if (!inject_refuses(resource, bytes)) return __real_##name arguments;                          \
    errno = (resource) == MEMORY ? ENOMEM : EMFILE;                                                \
    return failure;                                                                                \
  }

typedef int comparison(const void *, const void *);

/* clang-format off */
WRAP(void *, malloc, (size_t size), (size), MEMORY, size, NULL)
WRAP(void *, calloc, (size_t count, size_t size), (count, size), MEMORY, count * size, NULL)
WRAP(void *, realloc, (void *block, size_t size), (block, size), MEMORY, size, NULL)
WRAP(void *, aligned_alloc, (size_t to, size_t size), (to, size), MEMORY, size, NULL)
WRAP(char *, strdup, (const char *text), (text), MEMORY, 1, NULL)
WRAP(FILE *, open_memstream, (char **text, size_t *size), (text, size), MEMORY, 1, NULL)
WRAP(void *, tsearch, (const void *key, void **root, comparison *f), (key, root, f), MEMORY, 1, NULL)
WRAP(int, pthread_setspecific, (pthread_key_t key, const void *to), (key, to), MEMORY, 1, ENOMEM)
WRAP(int, eventfd, (unsigned value, int flags), (value, flags), DESCRIPTORS, 0, -1)
WRAP(int, pipe, (int *ends), (ends), DESCRIPTORS, 0, -1)
/* clang-format on */

/* ---- Threads ---- */

static pthread_mutex_t census = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t thread_ended = PTHREAD_COND_INITIALIZER;
static long threads;
static pthread_key_t end_key;

static void count_threads(long change) {
  pthread_mutex_lock(&census);
  threads += change;
  pthread_cond_broadcast(&thread_ended);
  pthread_mutex_unlock(&census);
}

/* It asks for a second round of destructors, so as to come after Tram's. */
static void end_thread(void *round) {
  if (round == &end_key)
    __real_pthread_setspecific(end_key, &threads);
  else
    count_threads(-1);
}

static void forget_threads(void) {
  pthread_mutex_init(&census, NULL);
  threads = 0;
}

static __attribute__((constructor)) void watch_threads(void) {
  if (pthread_key_create(&end_key, end_thread) || pthread_atfork(NULL, NULL, forget_threads))
    abort();
}

struct start {
  void *(*run)(void *);
  void *arg;
};

static void *begin_thread(void *arg) {
  struct start start = *(struct start *)arg;
  free(arg);
  __real_pthread_setspecific(end_key, &end_key);
  return start.run(start.arg);
}

int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *arg) {
  struct start *start = inject_refuses(THREADS, 0) ? NULL : __real_malloc(sizeof *start);
  if (!start) return EAGAIN;
  *start = (struct start){run, arg};
  count_threads(1);
  /* The sanitizer clears the shadow of a thread's whole stack, so the tests' own are small. */
  pthread_attr_t small;
  pthread_attr_init(&small);
  pthread_attr_setstacksize(&small, (size_t)448 << 10);
  if (__real_pthread_create(thread, attributes ? attributes : &small, begin_thread, start)) abort();
  pthread_attr_destroy(&small);
  return 0;
}

void inject_await_threads(void) {
  pthread_mutex_lock(&census);
  while (threads) pthread_cond_wait(&thread_ended, &census);
  pthread_mutex_unlock(&census);
}

/* ---- Storms ---- */

static pthread_t storm_thread, storm_target;
static _Atomic bool storm_rages;
static _Atomic long storm_handled;

static void storm_handle(int number) { storm_handled += number == SIGUSR1; }
static void storm_lull(void) { nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL); }

static void *storm_main(void *none) {
  for (; storm_rages; storm_lull()) pthread_kill(storm_target, SIGUSR1);
  return none;
}

void storm_begin(bool restart) {
  struct sigaction action = {.sa_handler = storm_handle, .sa_flags = restart ? SA_RESTART : 0};
  storm_target = pthread_self();
  storm_rages = true;
  sigset_t storm; /* which a lane blocks */
  sigemptyset(&storm);
  sigaddset(&storm, SIGUSR1);
  pthread_sigmask(SIG_UNBLOCK, &storm, NULL);
  if (sigaction(SIGUSR1, &action, NULL) || pthread_create(&storm_thread, NULL, storm_main, NULL))
    abort();
}

void storm_end(void) {
  storm_rages = false;
  pthread_join(storm_thread, NULL);
}

long storm_count(void) { return storm_handled; }

void storm_await(long more) {
  for (long enough = storm_handled + more; storm_handled < enough;) storm_lull();
}
