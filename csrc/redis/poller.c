#include "poller.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

INTERNAL_DEFINE unsigned poller_generation;
INTERNAL_DEFINE const struct remote_port *_Atomic poller_port;

enum { POLLER_BUCKETS = 1024, POLLER_LINGER_MS = 1000, POLLER_LONGEST_MESSAGE = 1 << 20 };

static struct {
  pthread_mutex_t mutex; /* never held during a call of Tram's, which could wait for a finalizer */
  pthread_t thread;
  bool is_joinable, is_running, is_poked;
  unsigned forks; /* under way */
  int pipe[2];
  size_t watches, listeners, sleepers;
  struct link watched, due, interests[POLLER_BUCKETS];
} poller = {.mutex = PTHREAD_MUTEX_INITIALIZER, .pipe = {-1, -1}};

uint64_t poller_topic(const char *bytes, size_t size) {
  uint64_t hash = 14695981039346656037U;
  while (size--) hash = (hash ^ (unsigned char)*bytes++) * 1099511628211U;
  return hash;
}

/* ---- With the mutex ---- */

static bool poller_is_needed(void) { return poller.watches > poller.listeners || poller.sleepers; }

static void poller_poke(void) {
  if (poller.is_running && !poller.is_poked) poller.is_poked = write(poller.pipe[1], "", 1) == 1;
}

/* Returns the bell that it had, for the caller to release. */
static void *poller_set_alarm(struct alarm *alarm, void *bell) {
  void *before = alarm->bell;
  if (before) list_remove(&alarm->among_due);
  list_init(&alarm->among_due);
  alarm->bell = bell;
  if (bell) poller_port->retain(bell);
  return before;
}

static void poller_make_due(struct alarm *alarm) {
  if (alarm->bell && list_is_empty(&alarm->among_due)) list_append(&poller.due, &alarm->among_due);
}

/* NULL stands for any listener, and for any topic. */
static void poller_wake(const struct watch *listener, const uint64_t *topic) {
  size_t first = topic ? *topic % POLLER_BUCKETS : 0, end = topic ? first + 1 : POLLER_BUCKETS;
  for (struct link *head = poller.interests + first; head < poller.interests + end; head++)
    for (struct link *link = head->next; link != head; link = link->next) {
      struct interest *interest = CONTAINER_OF(link, struct interest, link);
      if ((!listener || interest->sleeper->listener == listener) &&
          (!topic || interest->topic == *topic))
        poller_make_due(&interest->sleeper->alarm);
    }
}

static void poller_link(struct watch *watch, redisContext *context, short events) {
  if (!watch->context) {
    list_append(&poller.watched, &watch->link);
    poller.watches++;
    poller.listeners += watch->is_listener;
  }
  watch->context = context;
  watch->events = events;
  watch->place = 0;
  poller_poke();
}

static void poller_unlink(struct watch *watch) {
  list_remove(&watch->link);
  watch->context = NULL;
  poller.watches--;
  poller.listeners -= watch->is_listener;
  watch->is_lost = watch->is_listener;
  if (watch->is_listener) poller_wake(watch, NULL);
  poller_make_due(&watch->alarm);
}

static void poller_unlink_all(void) {
  while (!list_is_empty(&poller.watched))
    poller_unlink(CONTAINER_OF(poller.watched.next, struct watch, link));
}

/* It lets go of the mutex meanwhile. */
static void poller_ring_due(void) {
  while (!list_is_empty(&poller.due)) {
    void *bell = CONTAINER_OF(poller.due.next, struct alarm, among_due)->bell;
    list_remove(poller.due.next);
    poller_port->retain(bell);
    pthread_mutex_unlock(&poller.mutex);
    poller_port->semaphore_release(bell);
    poller_port->release(bell);
    pthread_mutex_lock(&poller.mutex);
  }
}

/* Whether the listener is still of use. Anything but a message says that its slot has moved. */
static bool poller_read_messages(struct watch *listener) {
  redisContext *context = listener->context;
  if (redisBufferRead(context) != REDIS_OK) return false;
  for (void *found; redisGetReplyFromReader(context, &found) == REDIS_OK;) {
    const redisReply *reply = found;
    if (!reply) return context->reader->len - context->reader->pos < POLLER_LONGEST_MESSAGE;
    bool is_message = reply->type == REDIS_REPLY_ARRAY && reply->elements == 3 &&
                      reply->element[2]->type == REDIS_REPLY_STRING;
    if (is_message)
      poller_wake(listener, &(uint64_t){poller_topic(reply->element[2]->str,
                                                     (size_t)reply->element[2]->len)});
    freeReplyObject(found);
    if (!is_message) break;
  }
  return false;
}

/* Polls once, without the mutex. Returns false if the thread has been idle for long enough. */
static bool poller_poll(struct pollfd *polled) {
  size_t count = 1;
  polled[0] = (struct pollfd){.fd = poller.pipe[0], .events = POLLIN};
  for (struct link *link = poller.watched.next; link != &poller.watched; link = link->next) {
    struct watch *watch = CONTAINER_OF(link, struct watch, link);
    polled[watch->place = count++] = (struct pollfd){watch->context->fd, watch->events, 0};
  }
  int patience = poller_is_needed() ? -1 : POLLER_LINGER_MS;
  pthread_mutex_unlock(&poller.mutex);
  int ready = poll(polled, count, patience);
  pthread_mutex_lock(&poller.mutex);
  char poke;
  if (poller.is_poked) poller.is_poked = read(poller.pipe[0], &poke, 1) != 1;
  for (struct link *link = poller.watched.next, *next; link != &poller.watched; link = next) {
    struct watch *watch = CONTAINER_OF(link, struct watch, link);
    next = link->next;
    if (!watch->place || !polled[watch->place].revents) continue;
    if (!watch->is_listener || !poller_read_messages(watch)) poller_unlink(watch);
  }
  return ready || poller_is_needed();
}

static void *poller_run(void *none) {
  struct pollfd *polled = NULL;
  size_t room = 0;
  pthread_mutex_lock(&poller.mutex);
  for (;;) {
    poller_ring_due();
    if (poller.forks) break;
    if (room <= poller.watches) {
      free(polled);
      polled = malloc((room = 2 * poller.watches + 8) * sizeof *polled);
    }
    if (polled && poller_poll(polled)) continue;
    room = 0;
    /* Nobody would read the listeners. */
    for (struct link *link = poller.watched.next; link != &poller.watched; link = link->next)
      shutdown(CONTAINER_OF(link, struct watch, link)->context->fd, SHUT_RDWR);
    poller_unlink_all();
    if (list_is_empty(&poller.due)) break;
  }
  poller.is_running = false;
  pthread_mutex_unlock(&poller.mutex);
  free(polled);
  return none;
}

static int poller_start(void) {
  if (poller.is_running || poller.forks) return 0;
  if (poller.is_joinable) pthread_join(poller.thread, NULL);
  poller.is_joinable = false;
  if (poller.pipe[0] < 0) {
    if (pipe(poller.pipe) != 0) return errno;
    for (int i = 0; i < 2; i++) fcntl(poller.pipe[i], F_SETFD, FD_CLOEXEC);
  }
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&poller.thread, NULL, poller_run, NULL);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  poller.is_running = poller.is_joinable = !error;
  return error;
}

/* ---- Forks. The rock is loaded after Tram, so it prepares first, and goes on last. ---- */

static void poller_before_fork(void) {
  pthread_mutex_lock(&poller.mutex);
  poller.forks++;
  if (!poller.is_joinable) return;
  pthread_t thread = poller.thread;
  poller.is_joinable = false;
  poller_poke();
  pthread_mutex_unlock(&poller.mutex);
  pthread_join(thread, NULL);
  pthread_mutex_lock(&poller.mutex);
}

static void poller_in_parent(void) {
  if (!--poller.forks && (!poller_is_needed() || poller_start() != 0)) {
    poller_unlink_all();
    poller_ring_due();
  }
  pthread_mutex_unlock(&poller.mutex);
}

static void poller_in_child(void) {
  poller_generation++;
  poller.forks = 0;
  poller.is_running = poller.is_joinable = poller.is_poked = false;
  for (int i = 0; i < 2; i++) {
    if (poller.pipe[i] >= 0) close(poller.pipe[i]);
    poller.pipe[i] = -1;
  }
  poller_unlink_all();
  poller_ring_due();
  pthread_mutex_unlock(&poller.mutex);
}

static void poller_reap(void) {
  pthread_mutex_lock(&poller.mutex);
  if (poller.is_joinable && !poller.is_running) pthread_join(poller.thread, NULL);
  if (poller.is_joinable && poller.is_running) pthread_detach(poller.thread);
  poller.is_joinable = false;
  pthread_mutex_unlock(&poller.mutex);
}

static void poller_open_once(void) {
  list_init(&poller.watched);
  list_init(&poller.due);
  for (size_t i = 0; i < POLLER_BUCKETS; i++) list_init(&poller.interests[i]);
  Dl_info file; /* the thread may outlast the Lua state that loaded its code */
  if (dladdr(&poller, &file)) (void)dlopen(file.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
  pthread_atfork(poller_before_fork, poller_in_parent, poller_in_child);
  atexit(poller_reap);
}

void poller_open(const struct remote_port *port) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  poller_port = port;
  pthread_once(&once, poller_open_once);
}

/* ---- For callers ---- */

int poller_watch(struct watch *watch, redisContext *context, short events, void *bell) {
  pthread_mutex_lock(&poller.mutex);
  int error = poller_start();
  void *before = poller_set_alarm(&watch->alarm, bell);
  if (!error) poller_link(watch, context, events);
  pthread_mutex_unlock(&poller.mutex);
  poller_port->release(before);
  return error;
}

int poller_add_sleeper(struct sleeper *sleeper, struct watch *listener, redisContext *context,
                       void *bell) {
  pthread_mutex_lock(&poller.mutex);
  int error = listener->is_lost ? ENOTCONN : poller_start();
  if (!error) {
    if (!listener->is_listener) {
      if (listener->context) poller_unlink(listener);
      listener->is_listener = true;
      poller_link(listener, context, POLLIN);
    }
    poller_set_alarm(&sleeper->alarm, bell);
    sleeper->listener = listener;
    poller.sleepers++;
    for (struct interest *each = sleeper->interests; each < sleeper->interests + sleeper->count;
         each++) {
      each->sleeper = sleeper;
      list_append(&poller.interests[each->topic % POLLER_BUCKETS], &each->link);
    }
  }
  pthread_mutex_unlock(&poller.mutex);
  return error;
}

void poller_remove_watch(struct watch *watch) {
  pthread_mutex_lock(&poller.mutex);
  if (watch->context) {
    poller_unlink(watch);
    poller_poke();
  }
  void *bell = poller_set_alarm(&watch->alarm, NULL);
  pthread_mutex_unlock(&poller.mutex);
  if (bell) poller_port->release(bell);
}

void poller_remove_sleeper(struct sleeper *sleeper) {
  if (!sleeper->listener) return;
  pthread_mutex_lock(&poller.mutex);
  for (size_t i = 0; i < sleeper->count; i++) list_remove(&sleeper->interests[i].link);
  sleeper->listener = NULL;
  void *bell = poller_set_alarm(&sleeper->alarm, NULL);
  if (!--poller.sleepers) poller_poke(); /* so that it begins to count its idle time */
  pthread_mutex_unlock(&poller.mutex);
  poller_port->release(bell);
}

void poller_ring_all_sleepers(void) {
  pthread_mutex_lock(&poller.mutex);
  poller_wake(NULL, NULL);
  poller_poke();
  pthread_mutex_unlock(&poller.mutex);
}
