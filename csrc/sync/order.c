#include "order.h"

#include "spin.h"

enum {
  DOUBT_LIMIT = 6,      /* reached soon once most chunks are rerun, when speculation stops paying */
  GAINS_WORTHWHILE = 8, /* in one round */
  STRETCH_DOUBLINGS = 10,
  MOST_THREADS = 1024
};

struct order_plan order_plan_for(int64_t first, int64_t last, uint64_t threads, uint64_t grain) {
  uint64_t later_chunks = ((uint64_t)last - (uint64_t)first) / (grain ? grain : 1);
  if (!threads) threads = cpu_count();
  if (threads > MOST_THREADS) threads = MOST_THREADS;
  if (threads > later_chunks) threads = later_chunks + 1;
  return (struct order_plan){first, last, grain, .threads = (unsigned)threads};
}

struct order *order_new(struct order_plan plan) {
  struct order *order = aligned_alloc(CACHE_LINE, sizeof *order);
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
  free(order);
}

/* ---- Waiting ---- */

struct order_sleeper {
  struct link link;
  struct parker parker;
  bool (*is_ready)(void *seat);
  struct order_seat *seat;
};

/* Ends a change, and wakes those whom it concerns. */
static void order_unlock(struct order *order) {
  for (struct link *link = order->sleepers.next; link != &order->sleepers; link = link->next) {
    struct order_sleeper *sleeper = CONTAINER_OF(link, struct order_sleeper, link);
    if (!(parker_signals(&sleeper->parker) & PARKER_WOKEN) && sleeper->is_ready(sleeper->seat))
      parker_signal(&sleeper->parker, PARKER_WOKEN);
  }
  pthread_mutex_unlock(&order->mutex);
}

static bool order_await(struct order_seat *seat, bool (*is_ready)(void *seat)) {
  if (is_ready(seat) || spin_until(is_ready, seat, NEVER, &seat->spin_misses)) return true;
  struct order *order = seat->order;
  struct order_sleeper sleeper = {.is_ready = is_ready, .seat = seat};
  pthread_mutex_lock(&order->mutex);
  list_append(&order->sleepers, &sleeper.link);
  bool ready;
  while (!(ready = is_ready(seat)) && !tx_must_stop(seat->tx)) {
    parker_clear(&sleeper.parker, PARKER_WOKEN);
    pthread_mutex_unlock(&order->mutex);
    tx_park(seat->tx, &sleeper.parker, PARKER_WOKEN, NEVER, SLEEP_ENDLESS);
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
  if (order->gains >= GAINS_WORTHWHILE) order->strikes = 0;
  bool overflows = chunk_size > UINT64_MAX >> order->strikes;
  order->stretch = overflows ? UINT64_MAX : chunk_size << order->strikes;
  if (order->plan.backs_off && order->strikes < STRETCH_DOUBLINGS) order->strikes++;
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
  order->doubt = order->gains = 0;
  if (!atomic_load(&order->is_over) && !order_is_open(order)) atomic_fetch_add(&order->round, 1);
  order_unlock(order);
}

static bool order_is_shut(void *seat) {
  const struct order *order = ((struct order_seat *)seat)->order;
  return !order_is_open(order) &&
         (!order->plan.in_place || atomic_load(&order->next) == atomic_load(&order->turn));
}

void order_await_shut(struct order_seat *seat) { order_await(seat, order_is_shut); }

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

static bool order_has_news(void *seat) {
  const struct order *order = ((struct order_seat *)seat)->order;
  return order_has_work(order) || atomic_load(&order->is_over);
}

bool order_await_work(struct order_seat *seat) {
  return order_await(seat, order_has_news) && !atomic_load(&seat->order->is_over);
}

static void order_try_turn(struct order_seat *seat) {
  seat->has_turn = order_is_current(seat) && atomic_load(&seat->order->turn) == seat->begin;
  if (seat->has_turn) seat->order->is_taken = true;
}

bool order_claim(struct order_seat *seat, uint64_t grain) {
  struct order *order = seat->order;
  pthread_mutex_lock(&order->mutex);
  bool has_work = order_has_work(order);
  if (has_work) {
    seat->start = seat->begin = atomic_load(&order->next);
    /* A grain that was found on cheap iterations must not leave one thread with all the rest. */
    uint64_t most = order->count - seat->begin;
    if (!order->plan.grain) most = (most - 1) / order->plan.threads + 1;
    seat->end = seat->begin + (grain < most ? grain : most);
    atomic_store_explicit(&order->next, seat->end, memory_order_release);
    seat->round = atomic_load(&order->round);
    seat->holder = order->holder;
    if (order->plan.in_place) seat->ticket = ++order->tickets;
    order_try_turn(seat);
  }
  pthread_mutex_unlock(&order->mutex);
  return has_work;
}

static bool order_has_verdict(void *seat) { return order_has_decided(seat); }

bool order_take_turn(struct order_seat *seat) {
  if (seat->has_turn || !order_await(seat, order_has_verdict)) return seat->has_turn;
  pthread_mutex_lock(&seat->order->mutex);
  order_try_turn(seat);
  pthread_mutex_unlock(&seat->order->mutex);
  return seat->has_turn;
}

/* Returns with the mutex held. */
static struct order *order_give_up_turn(struct order_seat *seat, uint64_t position) {
  struct order *order = seat->order;
  pthread_mutex_lock(&order->mutex);
  seat->has_turn = order->is_taken = false;
  atomic_store_explicit(&order->turn, position, memory_order_release);
  return order;
}

bool order_pass_turn(struct order_seat *seat, enum order_verdict verdict) {
  struct order *order = order_give_up_turn(seat, seat->end);
  if (verdict == ORDER_GAINED) {
    order->doubt -= order->doubt > 0;
    order->gains += order->gains < GAINS_WORTHWHILE;
  } else if (verdict == ORDER_RERUN && order->plan.backs_off) {
    order->doubt++;
  }
  bool shuts = seat->end < order->count && order->doubt >= DOUBT_LIMIT;
  if (shuts) order_shut_locked(order, seat->end - seat->start);
  if (seat->end == order->count) order_end_locked(order);
  order_unlock(order);
  return shuts;
}

void order_shut(struct order_seat *seat) {
  struct order *order = order_give_up_turn(seat, seat->begin);
  order_shut_locked(order, seat->end - seat->begin);
  order_unlock(order);
}

void order_fail(struct order_seat *seat, int error) {
  struct order *order = order_give_up_turn(seat, seat->begin);
  order->error = error;
  order_end_locked(order);
  order_unlock(order);
}

static bool order_is_latest(void *arg) {
  const struct order_seat *seat = arg;
  return atomic_load(&seat->order->next) == seat->end;
}

void order_await_retreat(struct order_seat *seat) { order_await(seat, order_is_latest); }

void order_retreat(struct order_seat *seat) {
  pthread_mutex_lock(&seat->order->mutex);
  atomic_store(&seat->order->next, seat->begin);
  order_unlock(seat->order);
}
