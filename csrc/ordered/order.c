#include "order.h"

#include "../os/processors.h"
#include "../sync/spin.h"

enum {
  RERUN_LIMIT = 6,      /* reached soon once most chunks are rerun, when speculation stops paying */
  GAINS_WORTHWHILE = 8, /* in one round */
  STRETCH_DOUBLINGS = 10,
  MOST_THREADS = 1024
};

struct order_plan order_plan_for(int64_t first, int64_t last, uint64_t threads, uint64_t grain) {
  uint64_t later_chunks = ((uint64_t)last - (uint64_t)first) / (grain ? grain : 1);
  if (!threads) threads = processors_usable();
  if (threads > MOST_THREADS) threads = MOST_THREADS;
  if (threads > later_chunks) threads = later_chunks + 1;
  return (struct order_plan){first, last, grain, .threads = (unsigned)threads};
}

struct order *order_new(struct order_plan plan) {
  struct order *order = lines_alloc(sizeof *order);
  if (!order) return NULL;
  /* Only the range of all integers has one iteration too many to count, and that is centuries off.
   */
  uint64_t span = (uint64_t)plan.last - (uint64_t)plan.first;
  *order = (struct order){.plan = plan, .count = span + (span < UINT64_MAX)};
  pthread_mutex_init(&order->mutex, NULL);
  list_init(&order->sleepers);
  return order;
}

void order_free(struct order *order) {
  pthread_mutex_destroy(&order->mutex);
  lines_free(order);
}

/* ---- Waiting ---- */

struct order_sleeper {
  struct link link;
  struct parker parker;
  bool (*is_ready)(void *member);
  struct order_member *member;
};

/* Ends a change, and wakes those whom it concerns. */
static void order_unlock(struct order *order) {
  for (struct link *link = order->sleepers.next; link != &order->sleepers; link = link->next) {
    struct order_sleeper *sleeper = CONTAINER_OF(link, struct order_sleeper, link);
    if (!(parker_signals(&sleeper->parker) & PARKER_WOKEN) && sleeper->is_ready(sleeper->member))
      parker_signal(&sleeper->parker, PARKER_WOKEN);
  }
  pthread_mutex_unlock(&order->mutex);
}

static bool order_await(struct order_member *member, bool (*is_ready)(void *member)) {
  if (is_ready(member) || spin_until(is_ready, member, NEVER, &member->spin_misses)) return true;
  struct order *order = member->order;
  struct order_sleeper sleeper = {.is_ready = is_ready, .member = member};
  pthread_mutex_lock(&order->mutex);
  list_append(&order->sleepers, &sleeper.link);
  bool ready;
  while (!(ready = is_ready(member)) && !tx_must_stop(member->tx)) {
    parker_clear(&sleeper.parker, PARKER_WOKEN);
    pthread_mutex_unlock(&order->mutex);
    thread_park(member->tx->thread, &sleeper.parker, PARKER_WOKEN, NEVER, SLEEP_ENDLESS);
    pthread_mutex_lock(&order->mutex);
  }
  list_remove(&sleeper.link);
  pthread_mutex_unlock(&order->mutex);
  return ready;
}

/* ---- Rounds ---- */

static bool order_is_open(const struct order *order) { return atomic_load(&order->round) % 2; }

static void order_end_locked(struct order *order) {
  atomic_store(&order->is_over, true);
  if (order_is_open(order)) atomic_fetch_add(&order->round, 1);
}

static void order_shut_locked(struct order *order, uint64_t chunk_size) {
  if (order->gains >= GAINS_WORTHWHILE) order->poor_rounds = 0;
  bool overflows = chunk_size > UINT64_MAX >> order->poor_rounds;
  order->stretch = overflows ? UINT64_MAX : chunk_size << order->poor_rounds;
  if (order->plan.backs_off && order->poor_rounds < STRETCH_DOUBLINGS) order->poor_rounds++;
  if (order_is_open(order)) atomic_fetch_add(&order->round, 1);
}

void order_open(struct order *order, tram_tx *caller, uint64_t position) {
  struct owner *owner = tx_owner(caller);
  if (owner->locks.count) owner->review(owner, caller, false);
  pthread_mutex_lock(&order->mutex);
  order->holder = owner->locks.count || owner->shields ? owner->id : 0;
  atomic_store(&order->turn, position);
  atomic_store(&order->next, position);
  order->is_taken = false;
  order->recent_reruns = order->gains = 0;
  if (!atomic_load(&order->is_over) && !order_is_open(order)) atomic_fetch_add(&order->round, 1);
  order_unlock(order);
}

static bool order_is_shut(void *member) {
  const struct order *order = ((struct order_member *)member)->order;
  return !order_is_open(order) &&
         (!order->plan.in_place || atomic_load(&order->next) == atomic_load(&order->turn));
}

void order_await_shut(struct order_member *member) { order_await(member, order_is_shut); }

void order_end(struct order *order) {
  pthread_mutex_lock(&order->mutex);
  order_end_locked(order);
  order_unlock(order);
}

bool order_end_if_stuck(struct order *order, uint64_t position) {
  pthread_mutex_lock(&order->mutex);
  bool is_stuck = order_is_open(order) && !order->is_taken && atomic_load(&order->turn) == position;
  if (is_stuck) order_end_locked(order);
  order_unlock(order);
  return is_stuck;
}

/* ---- Chunks ---- */

static bool order_has_work(const struct order *order) {
  return order_is_open(order) && atomic_load(&order->next) < order->count;
}

static bool order_has_work_or_end(void *member) {
  const struct order *order = ((struct order_member *)member)->order;
  return order_has_work(order) || atomic_load(&order->is_over);
}

bool order_await_work(struct order_member *member) {
  return order_await(member, order_has_work_or_end) && !atomic_load(&member->order->is_over);
}

static void order_try_turn(struct order_member *member) {
  member->has_turn = order_is_current(member) && atomic_load(&member->order->turn) == member->begin;
  if (member->has_turn) member->order->is_taken = true;
}

bool order_claim(struct order_member *member, uint64_t grain) {
  struct order *order = member->order;
  pthread_mutex_lock(&order->mutex);
  bool has_work = order_has_work(order);
  if (has_work) {
    member->start = member->begin = atomic_load(&order->next);
    /* A grain that was found on cheap iterations must not leave one thread with all the rest. */
    uint64_t most = order->count - member->begin;
    if (!order->plan.grain) most = (most - 1) / order->plan.threads + 1;
    member->end = member->begin + (grain < most ? grain : most);
    atomic_store_explicit(&order->next, member->end, memory_order_release);
    member->round = atomic_load(&order->round);
    member->holder = order->holder;
    if (order->plan.in_place) member->ticket = ++order->tickets;
    order_try_turn(member);
  }
  pthread_mutex_unlock(&order->mutex);
  return has_work;
}

static bool order_has_verdict(void *member) { return order_has_decided(member); }

bool order_take_turn(struct order_member *member) {
  if (member->has_turn || !order_await(member, order_has_verdict)) return member->has_turn;
  pthread_mutex_lock(&member->order->mutex);
  order_try_turn(member);
  pthread_mutex_unlock(&member->order->mutex);
  return member->has_turn;
}

/* Returns with the mutex held. */
static struct order *order_give_up_turn(struct order_member *member, uint64_t position) {
  struct order *order = member->order;
  pthread_mutex_lock(&order->mutex);
  member->has_turn = order->is_taken = false;
  atomic_store_explicit(&order->turn, position, memory_order_release);
  return order;
}

bool order_pass_turn(struct order_member *member, enum order_verdict verdict) {
  struct order *order = order_give_up_turn(member, member->end);
  if (verdict == ORDER_GAINED) {
    order->recent_reruns -= order->recent_reruns > 0;
    order->gains += order->gains < GAINS_WORTHWHILE;
  } else if (verdict == ORDER_RERUN && order->plan.backs_off) {
    order->recent_reruns++;
  }
  bool shuts = member->end < order->count && order->recent_reruns >= RERUN_LIMIT;
  if (shuts) order_shut_locked(order, member->end - member->start);
  if (member->end == order->count) order_end_locked(order);
  order_unlock(order);
  return shuts;
}

void order_shut(struct order_member *member) {
  struct order *order = order_give_up_turn(member, member->begin);
  order_shut_locked(order, member->end - member->begin);
  order_unlock(order);
}

void order_fail(struct order_member *member, int error) {
  struct order *order = order_give_up_turn(member, member->begin);
  order->error = error;
  order_end_locked(order);
  order_unlock(order);
}

static bool order_is_latest(void *arg) {
  const struct order_member *member = arg;
  return atomic_load(&member->order->next) == member->end;
}

void order_await_undo(struct order_member *member) { order_await(member, order_is_latest); }

void order_finish_undo(struct order_member *member) {
  pthread_mutex_lock(&member->order->mutex);
  atomic_store(&member->order->next, member->begin);
  order_unlock(member->order);
}
