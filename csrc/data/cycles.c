#include "cycles.h"

/* Pressure is in units of about a kilobyte, or one small object. A collection counts what it has to
 * go over in the same units, so waiting for as much pressure keeps its share of the time fixed, and
 * the garbage in step with the live data. */
enum { CYCLES_LEAST_PRESSURE = 4096, CELLS_PER_UNIT = 4 };

static struct {
  pthread_mutex_t mutex; /* guards the list, and the objects' `inner` and `is_candidate` */
  struct link tracked;
  _Atomic size_t pressure, threshold;
} cycles = {PTHREAD_MUTEX_INITIALIZER, LIST_EMPTY_AT(cycles.tracked), 0, CYCLES_LEAST_PRESSURE};

static bool cycles_leads_to_object(value_t value) {
  if (!value_is_box(value)) return true;
  const struct box *box = value_box(value);
  for (size_t i = 0; i < box->held_count; i++)
    if (box->held[i]->type->name) return true;
  return false;
}

static void cycles_collect_if_due(tram_tx *tx) {
  tx->on_end = NULL;
  size_t pressure = atomic_load(&cycles.pressure);
  if (!tx_is_autonomous(tx) && pressure >= atomic_load(&cycles.threshold) &&
      atomic_compare_exchange_strong(&cycles.pressure, &pressure, 0))
    cycles_collect(tx);
}

static void cycles_press(tram_tx *tx, size_t pressure) {
  if (atomic_fetch_add(&cycles.pressure, pressure) + pressure < atomic_load(&cycles.threshold))
    return;
  tx->on_end = cycles_collect_if_due;
  tx->needs_cleanup = true;
}

NOINLINE void cycles_note_counted(tram_tx *tx, struct object *holder, value_t value) {
  if (atomic_load_explicit(&holder->is_tracked, memory_order_acquire) ||
      !cycles_leads_to_object(value))
    return;
  pthread_mutex_lock(&cycles.mutex);
  if (!atomic_load(&holder->is_tracked)) list_append(&cycles.tracked, &holder->among_tracked);
  atomic_store(&holder->is_tracked, true);
  pthread_mutex_unlock(&cycles.mutex);
  cycles_press(tx, 1);
}

void cycles_note_growth(tram_tx *tx, size_t units) {
  if (units) cycles_press(tx, units);
  if (tx->on_end && !tx->depth) cycles_collect_if_due(tx);
}

void cycles_forget(struct object *object) {
  if (!atomic_load(&object->is_tracked)) return;
  pthread_mutex_lock(&cycles.mutex);
  list_remove(&object->among_tracked);
  pthread_mutex_unlock(&cycles.mutex);
}

struct cycles_pass {
  struct visitor visitor;
  void (*meet)(struct object *object);
  bool passes_shared_boxes;
  size_t work, bytes;
};

static void cycles_meet(struct cycles_pass *pass, struct shared *shared) {
  pass->work++;
  if (shared->type->traverse && atomic_load(&object_of(shared)->is_tracked))
    pass->meet(object_of(shared));
}

/* A box that others hold too is left out, so what it holds counts as held from outside. */
static void cycles_count_value(struct visitor *visitor, value_t value) {
  struct cycles_pass *pass = CONTAINER_OF(visitor, struct cycles_pass, visitor);
  struct box *box = value_box(value);
  pass->bytes += value_weight(value);
  if (!value_is_box(value)) {
    cycles_meet(pass, value_shared(value));
  } else if (pass->passes_shared_boxes || atomic_load(&box->shared.references) == 1) {
    for (size_t i = 0; i < box->held_count; i++) cycles_meet(pass, box->held[i]);
  }
}

static void cycles_count_inner(struct object *object) { object->inner++; }

/* It goes to the end of the list that is being walked, and so has its own turn. */
static void cycles_mark_live(struct object *object) {
  if (!object->is_candidate) return;
  object->is_candidate = false;
  list_remove(&object->among_tracked);
  list_append(&cycles.tracked, &object->among_tracked);
}

static struct object *cycles_object(struct link *link) {
  return CONTAINER_OF(link, struct object, among_tracked);
}

static void cycles_traverse_all(struct link *list, struct visitor *visitor) {
  for (struct link *link = list->next; link != list; link = link->next)
    cycles_object(link)->shared.type->traverse(&cycles_object(link)->shared, visitor);
}

static size_t cycles_work(const struct cycles_pass *pass) {
  return pass->work + pass->visitor.cells / CELLS_PER_UNIT + pass->bytes / GROWTH_UNIT;
}

/* Moves the garbage to its own list, and returns how much work the rest was. */
static size_t cycles_find(tram_tx *tx, struct link *garbage) {
  struct cycles_pass counting = {{.visit = cycles_count_value, .tidies = tx},
                                 .meet = cycles_count_inner};
  cycles_traverse_all(&cycles.tracked, &counting.visitor);
  size_t survivors = 0;
  for (struct link *link = cycles.tracked.next; link != &cycles.tracked;) {
    struct object *object = cycles_object(link);
    link = link->next;
    /* One with no references at all is being destroyed, and is waiting to leave the list. */
    object->is_candidate =
        object->inner && object->inner == atomic_load(&object->shared.references);
    object->inner = 0;
    survivors += !object->is_candidate;
    if (!object->is_candidate) continue;
    list_remove(&object->among_tracked);
    list_append(garbage, &object->among_tracked);
  }
  if (list_is_empty(garbage)) return survivors + cycles_work(&counting);
  struct cycles_pass marking = {
      {.visit = cycles_count_value}, .meet = cycles_mark_live, .passes_shared_boxes = true};
  cycles_traverse_all(&cycles.tracked, &marking.visitor);
  return survivors + cycles_work(&marking);
}

void visit_release(struct visitor *visitor, value_t value) {
  (void)visitor;
  value_release(value);
}

/* Nobody can reach these, so they need no lock. */
static void cycles_free(struct link *garbage) {
  for (struct link *link = garbage->next; link != garbage; link = link->next) {
    atomic_store(&cycles_object(link)->is_tracked, false);
    shared_retain(&cycles_object(link)->shared);
  }
  cycles_traverse_all(garbage, &(struct visitor){.visit = visit_release, .clears = true});
  for (struct link *link = garbage->next; link != garbage;) {
    struct object *object = cycles_object(link);
    link = link->next;
    shared_release(object);
  }
}

void cycles_collect(tram_tx *tx) {
  struct link garbage = LIST_EMPTY_AT(garbage);
  limbo_flush(&tx->limbo);
  contention_reserve(&tx->contention, &tx->attempt);
  if (tx->attempt.engine->await_commits) tx->attempt.engine->await_commits();
  reclaim_hold();
  pthread_mutex_lock(&cycles.mutex);
  size_t work = cycles_find(tx, &garbage);
  atomic_store(&cycles.threshold, CYCLES_LEAST_PRESSURE + work);
  pthread_mutex_unlock(&cycles.mutex);
  reclaim_resume();
  contention_unreserve(&tx->contention, &tx->attempt);
  cycles_free(&garbage);
  if (tx->limbo.weight) limbo_flush(&tx->limbo);
}
