#include "descriptor.h"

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
  solitude_give_up(tx);
  for (int kind = 0; kind < MEMORY_KINDS; kind++) activity_quit(&tx->activity[kind]);
  limbo_close(&tx->limbo);

  pthread_mutex_lock(&descriptors.mutex);
  list_remove(&tx->link);
  for (int i = 0; i < COUNTERS; i++) descriptors.counters_of_dead[i] += tx->counters[i];
  pthread_mutex_unlock(&descriptors.mutex);

  attempt_free(&tx->attempt);
  ARRAY_FREE(tx->disposals.list);
  ARRAY_FREE(tx->undo_actions);
  ARRAY_FREE(tx->bias.loads);
  ARRAY_FREE(tx->wake_on.gates);
  ARRAY_FREE(tx->wake_on.visits);
  ARRAY_FREE(tx->wake_on.timers.list);
  ARRAY_FREE(tx->wake_on.predicates.list);
  ARRAY_FREE(tx->post_commit.calls);
  ARRAY_FREE(tx->post_commit.latches);
  lines_free(tx);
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

tram_tx *tx_create_autonomous(struct thread *thread) {
  /* In lines of its own. */
  tram_tx *tx = lines_alloc((sizeof *tx / CACHE_LINE + 1) * CACHE_LINE);
  if (!tx) return NULL;
  *tx = (tram_tx){.thread = thread,
                  .attempt.saw_recent = true,
                  .owes_quiescence = true,
                  .bias.notice = BIAS_OFF};
  if (!attempt_init(&tx->attempt) ||
      !activity_join(&tx->activity[MEMORY_OBJECTS], MEMORY_OBJECTS)) {
    attempt_free(&tx->attempt);
    lines_free(tx);
    return NULL;
  }
  tx->attempt.in_place_lock = IN_PLACE_LOCK | (uint64_t)tx->activity[MEMORY_OBJECTS].number << 32;
  tx->attempt.counters = tx->counters;
  pthread_mutex_lock(&descriptors.mutex);
  list_append(&descriptors.live, &tx->link);
  tx_attach(tx, engine_chosen());
  tx->needs_cleanup = tx->chaos.is_on = tx_wants_chaos();
  orec_table_init();
  single_thread_admit();
  pthread_mutex_unlock(&descriptors.mutex);
  return tx;
}

void tx_resume_if_only_one(const tram_tx *tx) {
  pthread_mutex_lock(&descriptors.mutex);
  if (descriptors.live.next == &tx->link && tx->link.next == &descriptors.live)
    single_thread_resume();
  pthread_mutex_unlock(&descriptors.mutex);
}

const struct engine *tx_engine(void) {
  pthread_mutex_lock(&descriptors.mutex);
  const struct engine *engine = engine_chosen();
  pthread_mutex_unlock(&descriptors.mutex);
  return engine;
}

static bool tx_is_unused(const tram_tx *tx) {
  return tx == tx_of_thread && tx->activity[MEMORY_OBJECTS].serial == 0 &&
         !tx->activity[MEMORY_PLAIN].slot && !tx->depth;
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
  struct thread *thread = tx_engine() ? thread_new() : NULL;
  if (thread && (thread->first = tx_create_autonomous(thread))) {
    deadlock_thread_begins();
    return thread->first;
  }
  if (thread) thread_free(thread);
  fork_count_users(-1);
  return NULL;
}

void tx_destroy(tram_tx *tx) {
  /* A thread may end inside a body. Its attempts are dropped, so that nobody waits for them. */
  tram_tx *open = tx = tx->thread->first;
  do {
    tx_end(open, false);
    open->depth = 0;
    open->foreign = NULL;
    contention_reset(&open->contention, &open->attempt);
    turn_pass_on(&open->wake_on);
  } while ((open = open->autonomous));
  struct thread *thread = tx->thread;
  owner_end(&thread->own, tx);
  if (tx_of_thread && tx_of_thread->thread == thread) tx_of_thread = NULL;
  for (tram_tx *next; tx; tx = next) {
    next = tx->autonomous;
    tx_free(tx);
  }
  thread_free(thread);
  deadlock_thread_ends();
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

void tx_reclaim_garbage(tram_tx *tx, struct garbage garbage, size_t weight) {
  if (!tx || !limbo_reserve(&tx->limbo, 1)) {
    reclaim_in_reserve(garbage);
    return;
  }
  limbo_add(&tx->limbo, garbage, weight);
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
}

void reclaim_now(void) {
  struct limbo empty = {0};
  if (!tx_of_thread) {
    fork_count_users(1);
    if (!fork_is_cut_off) limbo_flush_all(&empty);
    if (!fork_is_cut_off) limbo_close(&empty);
    fork_count_users(-1);
    return;
  }
  struct owner *owner = tx_owner(tx_of_thread);
  if (owner->review) owner->review(owner, tx_of_thread, false);
  limbo_flush_all(&tx_of_thread->limbo);
}
