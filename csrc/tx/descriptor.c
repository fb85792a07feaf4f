/* Makes and frees descriptors, and sums their counters. */
#include "lifecycle.h"

#include <pthread.h>
#include <string.h>

INTERNAL_DEFINE THREAD_LOCAL tram_tx *tx_of_thread;

static struct {
  pthread_mutex_t mutex;
  struct link live;
  uint64_t counters_of_dead[COUNTERS];
  pthread_key_t key; /* only for its destructor */
  bool has_key;
} descriptors = {.mutex = PTHREAD_MUTEX_INITIALIZER, .live = LIST_EMPTY_AT(descriptors.live)};

static void tx_free(tram_tx *tx) {
  for (int kind = 0; kind < ROSTER_KINDS; kind++) presence_quit(&tx->presence[kind], kind);
  limbo_close(&tx->limbo);

  pthread_mutex_lock(&descriptors.mutex);
  list_remove(&tx->link);
  for (int i = 0; i < COUNTERS; i++) descriptors.counters_of_dead[i] += tx->counters[i];
  pthread_mutex_unlock(&descriptors.mutex);

  attempt_free(&tx->attempt);
  ARRAY_FREE(tx->disposals.list);
  ARRAY_FREE(tx->wakers.gates);
  ARRAY_FREE(tx->wakers.visits);
  ARRAY_FREE(tx->wakers.timers.list);
  ARRAY_FREE(tx->wakers.predicates.list);
  ARRAY_FREE(tx->sequel.calls);
  ARRAY_FREE(tx->sequel.latches);
  pthread_mutex_destroy(&tx->parking);
  free(tx);
}

/* Call with the mutex held. It is read once, since the program may change its environment later. */
static bool tx_wants_chaos(void) {
  static bool is_known, is_wanted;
  if (!is_known) {
    const char *setting = getenv("TRAM_CHAOS");
    is_wanted = setting && *setting && strcmp(setting, "0") != 0;
    is_known = true;
  }
  return is_wanted;
}

static void tx_attach(tram_tx *tx, const struct engine *engine) {
  engine_attach(&tx->attempt, engine);
  tx->uses_hardware = engine->uses_hardware;
}

tram_tx *tx_create_aside(tram_tx *home) {
  /* In lines of its own. */
  tram_tx *tx = aligned_alloc(CACHE_LINE, (sizeof *tx / CACHE_LINE + 1) * CACHE_LINE);
  if (!tx) return NULL;
  *tx = (tram_tx){.home = home ? home : tx, .running = &tx->thread, .attempt.saw_recent = true};
  if (!attempt_init(&tx->attempt) ||
      !presence_join(&tx->presence[ROSTER_OBJECTS], ROSTER_OBJECTS)) {
    attempt_free(&tx->attempt);
    free(tx);
    return NULL;
  }
  tx->attempt.in_place_lock = IN_PLACE_LOCK | (uint64_t)tx->presence[ROSTER_OBJECTS].number << 32;
  tx->attempt.counters = tx->counters;
  pthread_mutex_init(&tx->parking, NULL);
  pthread_mutex_lock(&descriptors.mutex);
  list_append(&descriptors.live, &tx->link);
  tx_attach(tx, engine_chosen());
  tx->untidy = tx->chaos.is_on = tx_wants_chaos();
  solo_admit();
  pthread_mutex_unlock(&descriptors.mutex);
  return tx;
}

const struct engine *tx_engine(void) {
  pthread_mutex_lock(&descriptors.mutex);
  const struct engine *engine = engine_chosen();
  pthread_mutex_unlock(&descriptors.mutex);
  return engine;
}

static bool tx_is_unused(const tram_tx *tx) {
  return tx == tx_of_thread && tx->presence[ROSTER_OBJECTS].serial == 0 &&
         !tx->presence[ROSTER_PLAIN].seat && !tx->depth;
}

int tx_choose_engine(const struct engine *engine) {
  pthread_mutex_lock(&descriptors.mutex);
  bool may = !descriptors.counters_of_dead[TRAM_COMMITS];
  for (struct link *link = descriptors.live.next; link != &descriptors.live; link = link->next)
    may = may && tx_is_unused(CONTAINER_OF(link, tram_tx, link));
  if (may) engine_choose(engine);
  if (may && tx_of_thread) tx_attach(tx_of_thread, engine);
  int result = engine_chosen() == engine ? 0 : TRAM_ESTARTED;
  pthread_mutex_unlock(&descriptors.mutex);
  return result;
}

tram_tx *tx_create(void) {
  if (fork_is_cut_off) return NULL;
  fork_count_users(1);
  tram_tx *tx = tx_engine() ? tx_create_aside(NULL) : NULL;
  if (tx)
    deadlock_thread_begins();
  else
    fork_count_users(-1);
  return tx;
}

void tx_destroy(tram_tx *tx) {
  /* A thread may end inside a body. Its attempts are dropped, so that nobody waits for them. */
  tram_tx *open = tx;
  do {
    tx_end(open, false);
    open->depth = 0;
    open->guest = NULL;
    contention_reset(&open->contention, &open->attempt);
    wakers_pass_turn(&open->wakers);
  } while ((open = open->aside));
  owner_end(&tx->thread, tx);
  bool is_own = tx_of_thread && tx_of_thread->home == tx;
  if (is_own) tx_of_thread = NULL;
  for (tram_tx *aside; tx; tx = aside) {
    aside = tx->aside;
    tx_free(tx);
  }
  deadlock_thread_ends(is_own);
  fork_count_users(-1);
}

/* A thread that only asked for a count or the engine's name may have held the mutex. */
static void tx_after_fork(void) {
  pthread_mutex_init(&descriptors.mutex, NULL);
  if (!fork_begin_child(tx_of_thread != NULL)) return;
  list_init(&descriptors.live);
  tx_of_thread = NULL;
  if (descriptors.has_key) pthread_setspecific(descriptors.key, NULL);
}

static __attribute__((constructor)) void tx_watch_forks(void) {
  pthread_atfork(fork_await_leavers, NULL, tx_after_fork);
}

static void tx_end_of_thread(void *tx) { tx_destroy(tx); }

COLD tram_tx *tx_create_for_thread(void) {
  tram_tx *tx = tx_create();
  if (!tx) return NULL;
  pthread_mutex_lock(&descriptors.mutex);
  if (!descriptors.has_key)
    descriptors.has_key = pthread_key_create(&descriptors.key, tx_end_of_thread) == 0;
  bool registered = descriptors.has_key && pthread_setspecific(descriptors.key, tx) == 0;
  pthread_mutex_unlock(&descriptors.mutex);
  if (registered) return tx_of_thread = tx;
  tx_destroy(tx);
  return NULL;
}

uint64_t tx_total(enum tram_counter counter) {
  pthread_mutex_lock(&descriptors.mutex);
  uint64_t total = descriptors.counters_of_dead[counter];
  for (struct link *link = descriptors.live.next; link != &descriptors.live; link = link->next)
    total += CONTAINER_OF(link, tram_tx, link)->counters[counter];
  pthread_mutex_unlock(&descriptors.mutex);
  return total;
}

static void tx_set_parked_on(tram_tx *home, struct parker *parker) {
  pthread_mutex_lock(&home->parking);
  home->parked_on = parker;
  pthread_mutex_unlock(&home->parking);
}

void tx_park(tram_tx *tx, struct parker *parker, uint32_t signals, nanos_t deadline,
             enum sleep_kind kind) {
  tram_tx *home = tx->home;
  tx_set_parked_on(home, parker);
  if (!tx_must_stop(tx)) deadlock_wait(parker, signals | PARKER_INTERRUPTED, deadline, kind);
  tx_set_parked_on(home, NULL);
  parker_clear(parker, PARKER_INTERRUPTED);
}

bool tx_cancel_thread(tram_tx *home) {
  pthread_mutex_lock(&home->parking);
  bool is_news = !atomic_exchange(&home->thread.cancelled, true);
  if (home->parked_on) parker_signal(home->parked_on, PARKER_INTERRUPTED);
  if (home->on_cancel) home->on_cancel(home->on_cancel_arg);
  pthread_mutex_unlock(&home->parking);
  return is_news;
}

void tx_on_cancel(tram_tx *home, void (*notify)(void *), void *arg) {
  pthread_mutex_lock(&home->parking);
  home->on_cancel = notify;
  home->on_cancel_arg = arg;
  pthread_mutex_unlock(&home->parking);
}

void tx_reclaim(tram_tx *tx, struct shared *shared) {
  struct garbage garbage = {shared_release, shared};
  if (!tx || !ARRAY_RESERVE(tx->limbo.items, 1)) {
    reclaim_strand(garbage);
    return;
  }
  limbo_add(&tx->limbo, garbage, shared_weight(shared));
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
}

void reclaim_now(void) {
  struct limbo empty = {0};
  if (!tx_of_thread) {
    fork_count_users(1);
    if (!fork_is_cut_off) limbo_flush(&empty);
    fork_count_users(-1);
    return;
  }
  struct owner *owner = tx_owner(tx_of_thread);
  if (owner->review) owner->review(owner, tx_of_thread, false);
  for (tram_tx *tx = tx_of_thread; tx; tx = tx->aside) limbo_flush(&tx->limbo);
}
