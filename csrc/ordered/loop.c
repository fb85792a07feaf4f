/* tram_ordered_for: the plain loop, and the threads that run ahead of it. */
#include "../api/checkpoint.h"
#include "../engine/eager.h"
#include "../os/signals.h"
#include "../sync/defer.h"
#include "chunk.h"

struct ordered_loop {
  tram_loop_body *body;
  void *arg;
  tram_ordered_options options;
  tram_ordered_report report;
  struct order *order;
  struct oancea_records *records;
  struct ordered_worker *workers; /* the first is the caller */
  unsigned worker_count;
};

struct ordered_step {
  tram_loop_body *body;
  void *arg;
  int64_t iteration;
};

static int ordered_step_body(tram_tx *tx, void *arg) {
  const struct ordered_step *step = arg;
  return step->body(tx, step->iteration, step->arg);
}

/* The range is not empty. */
static int ordered_run_plain(struct ordered_loop *loop, int64_t first, int64_t last) {
  struct ordered_step step = {loop->body, loop->arg, first};
  tram_options options = {.flags = loop->options.flags};
  for (;; step.iteration++) {
    int result = tram_atomic_with(&options, ordered_step_body, &step);
    if (!result && step.iteration < last) continue;
    loop->report.stopped_at = step.iteration;
    return result;
  }
}

/* ---- Workers ---- */

struct ordered_worker {
  _Alignas(CACHE_LINE) struct speculator speculator;
  struct ordered_step step;
  /* Chunks run as this, on the caller's thread too. It is shielded, because a cancellation is for
   * the plain loop to notice. */
  struct owner owner;
  pthread_t thread;
};

static bool ordered_iterate(struct speculator *speculator, int64_t iteration) {
  struct ordered_worker *worker = CONTAINER_OF(speculator, struct ordered_worker, speculator);
  worker->step.iteration = iteration;
  return checkpoint_call(speculator->member.tx, ordered_step_body, &worker->step) == 0;
}

static int ordered_make_calls(struct speculator *speculator) {
  struct post_commit post_commit = post_commit_take(speculator->member.tx);
  return post_commit_run(&post_commit, speculator->member.tx);
}

static void *ordered_help(void *arg) {
  struct ordered_worker *worker = arg;
  tram_tx *tx = tx_of_thread = worker->speculator.member.tx;
  struct acting own = thread_switch(tx->thread, &worker->owner);
  while (order_await_work(&worker->speculator.member)) chunk_run_all(&worker->speculator);
  owner_end(&worker->owner, tx);
  thread_switch_back(tx->thread, own);
  tx_destroy(tx);
  return NULL;
}

static struct ordered_worker *ordered_prepare(struct ordered_loop *loop,
                                              const struct engine *method, tram_tx *tx) {
  struct ordered_worker *worker = &loop->workers[loop->worker_count];
  *worker = (struct ordered_worker){
      .speculator = {.member = {.order = loop->order, .tx = tx},
                     .method = method,
                     .flags = SCOPE_PLAIN | SCOPE_NO_PRIVATIZE,
                     .privatizes = !(loop->options.flags & TRAM_NO_PRIVATIZE),
                     .iterate = ordered_iterate,
                     .make_calls = ordered_make_calls,
                     .oancea.records = loop->records},
      .step = {loop->body, loop->arg, 0},
      .owner.shields = 1};
  return worker;
}

static const struct engine *ordered_engine(enum tram_ordered_method method) {
  switch (method) {
  case TRAM_ORDERED_EAGER:
    return &eager_engine;
  case TRAM_ORDERED_HTM:
    return htm_engine();
  case TRAM_ORDERED_OANCEA:
    return &oancea_engine;
  default:
    return &lazy_engine;
  }
}

/* It makes do with the threads and the memory that it can get. */
static void ordered_start_workers(struct ordered_loop *loop, tram_tx *caller,
                                  struct order_plan plan) {
  const struct engine *method = chunk_method(ordered_engine(loop->options.method));
  plan.in_place = method->store != NULL;
  if (method == &oancea_engine && !(loop->records = oancea_records_new())) return;
  loop->order = order_new(plan);
  loop->workers = lines_alloc(plan.threads * sizeof *loop->workers);
  if (!loop->order || !loop->workers) return;
  ordered_prepare(loop, method, caller);
  for (loop->worker_count = 1; loop->worker_count < plan.threads; loop->worker_count++) {
    tram_tx *tx = tx_create();
    if (!tx) return;
    struct ordered_worker *worker = ordered_prepare(loop, method, tx);
    if (signals_start_thread(&worker->thread, 0, ordered_help, worker) == 0) continue;
    tx_destroy(tx);
    return;
  }
}

static void ordered_stop_workers(void *arg) {
  struct ordered_loop *loop = arg;
  int cancel_state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  if (loop->order) order_end(loop->order);
  for (unsigned i = 0; i < loop->worker_count; i++) {
    struct ordered_worker *worker = &loop->workers[i];
    if (i)
      pthread_join(worker->thread, NULL);
    else
      owner_end(&worker->owner, worker->speculator.member.tx);
    loop->report.ahead += worker->speculator.gained;
    loop->report.reruns += worker->speculator.reruns;
    ARRAY_FREE(worker->speculator.oancea.history);
  }
  if (loop->order) order_free(loop->order);
  lines_free(loop->workers);
  free(loop->records);
  pthread_setcancelstate(cancel_state, NULL);
}

/* ---- The caller ---- */

static void ordered_run_round(struct ordered_loop *loop, tram_tx *tx, uint64_t position) {
  struct ordered_worker *worker = loop->workers;
  int cancel_state; /* the others could not go on past a chunk whose thread had ended */
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  order_open(loop->order, tx, position);
  struct acting caller = thread_switch(tx->thread, &worker->owner);
  chunk_run_all(&worker->speculator);
  order_await_shut(&worker->speculator.member);
  thread_switch_back(tx->thread, caller);
  /* For all the commits that did not. */
  if (worker->speculator.privatizes) activity_quiesce(&tx->activity[MEMORY_PLAIN]);
  pthread_setcancelstate(cancel_state, NULL);
}

static NOINLINE int ordered_run_rounds(struct ordered_loop *loop, tram_tx *tx,
                                       const struct order_plan *plan) {
  ordered_start_workers(loop, tx, *plan);
  if (loop->worker_count < 2) return ordered_run_plain(loop, plan->first, plan->last);
  loop->report.threads = loop->worker_count;
  struct order *order = loop->order;
  for (uint64_t position = 0; position < order->count;) {
    ordered_run_round(loop, tx, position);
    uint64_t turn = atomic_load(&order->turn);
    if (atomic_load(&order->is_over)) {
      loop->report.stopped_at = order_iteration(order, turn - 1);
      return order->error;
    }
    position = order_stretch_end(order);
    loop->report.fallbacks++;
    int result =
        ordered_run_plain(loop, order_iteration(order, turn), order_iteration(order, position - 1));
    if (result) return result;
  }
  return 0;
}

static NOINLINE int ordered_run_with_help(struct ordered_loop *loop, tram_tx *tx,
                                          const struct order_plan *plan) {
  int result;
  pthread_cleanup_push(ordered_stop_workers, loop); /* the thread may end in the plain loop */
  result = ordered_run_rounds(loop, tx, plan);
  pthread_cleanup_pop(true);
  return result;
}

static int ordered_run(struct ordered_loop *loop, int64_t first, int64_t last) {
  const tram_ordered_options *options = &loop->options;
  if (!loop->body || (unsigned)options->method > TRAM_ORDERED_OANCEA ||
      (options->flags & ~(unsigned)TRAM_NO_PRIVATIZE))
    return TRAM_EINVAL;
  if (first > last) return 0;
  tx_thread_requires_software();
  tram_tx *tx = tx_for_call();
  if (!tx) return tx_absence();
  struct order_plan plan = order_plan_for(first, last, options->threads, options->grain);
  plan.backs_off = options->method == TRAM_ORDERED_DEFAULT;
  /* A thread that has a transaction open, even an interrupted one, may hold off the others. */
  if (tx_thread_is_in_transaction(tx) || plan.threads == 1)
    return ordered_run_plain(loop, first, last);
  return ordered_run_with_help(loop, tx, &plan);
}

int tram_ordered_for(int64_t first, int64_t last, tram_loop_body *body, void *arg,
                     const tram_ordered_options *options) {
  struct ordered_loop loop = {.body = body, .arg = arg, .report = {first, .threads = 1}};
  if (options) loop.options = *options;
  int result = ordered_run(&loop, first, last);
  if (loop.options.report) *loop.options.report = loop.report;
  return result;
}
