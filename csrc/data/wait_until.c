#include "wait_until.h"

#include "../sync/gate.h"

/* It holds references to both. */
struct bound {
  struct shared shared;
  struct var *var;
  value_t value;
  enum relation relation;
  enum relation orders; /* that relation; of RELATION_UNEQUAL, one side */
};

static const struct bound *bound_of(const struct shared *shared) {
  return CONTAINER_OF(shared, const struct bound, shared);
}

static void bound_destroy(struct shared *shared) {
  shared_release(bound_of(shared)->var);
  value_release(bound_of(shared)->value);
  free(shared);
}

/* Values that cannot be compared end the wait too, so that the waiter can say so. */
static bool bound_is_met(const struct bound *bound, value_t value) {
  return value_relates(value, bound->relation, bound->value) != RELATION_FAILS;
}

static bool bound_is_met_now(struct shared *shared) {
  return bound_is_met(bound_of(shared), cell_committed(&bound_of(shared)->var->cell));
}

static int bound_compare(const struct shared *a, const struct shared *b) {
  enum relation order = value_order(bound_of(a)->value, bound_of(b)->value);
  return (order == RELATION_GREATER) - (order == RELATION_LESS);
}

/* A value of another class meets all the bounds at a gate, or none. */
static int bound_locate(const struct shared *shared, uint64_t value) {
  const struct bound *bound = bound_of(shared);
  enum value_class class = value_class(value);
  if (class == CLASS_NAN || class != value_class(bound->value)) return !bound_is_met(bound, value);
  enum relation order = value_order(value, bound->value);
  if (order & bound->orders) return 0;
  if (bound->orders == RELATION_EQUAL) return order == RELATION_LESS ? -1 : 1;
  return bound->orders & RELATION_GREATER ? -1 : 1;
}

/* One for each set of orders, and class of bound; their addresses tell them apart. */
enum { BOUND_GATES = (RELATION_UNEQUAL + 1) * VALUE_CLASSES };
#define BOUND_GATE .is_open = bound_is_met_now, .compare = bound_compare, .locate = bound_locate
static const struct gate_type bound_gates[BOUND_GATES] = {[0 ... BOUND_GATES - 1] = {BOUND_GATE}};
static const struct gate_type bound_gates_in_turn[BOUND_GATES] = {
    [0 ... BOUND_GATES - 1] = {BOUND_GATE, .takes_turns = true}};

static int bound_wait(tram_tx *tx, struct bound wanted) {
  static const struct shared_type type = {.destroy = bound_destroy};
  struct bound *bound = malloc(sizeof *bound);
  if (!bound) return TRAM_ENOMEM;
  *bound = wanted;
  shared_init(&bound->shared, &type, sizeof *bound);
  shared_retain(&bound->var->object.shared);
  value_retain(bound->value);
  if (!tx_keep(tx, shared_release, bound)) return TRAM_EUNWIND;
  struct cell *cell = &bound->var->cell;
  /* One that has been woken in vain may be one of many who each use up what they waited for. */
  const struct gate_type *gate = tx->wake_on.has_slept ? bound_gates_in_turn : bound_gates;
  gate += bound->orders * VALUE_CLASSES + value_class(bound->value);
  return gate_wait_at(tx, tx_read_mark(tx),
                      (struct gate){gate, &bound->shared, &cell->orec, &cell->value});
}

int var_wait_until(tram_tx *tx, struct var *var, enum relation relation, value_t bound,
                   value_t *value) {
  size_t mark = tx_read_mark(tx);
  if (!var_get(tx, var, value)) return TRAM_EUNWIND;
  enum relation_outcome outcome = value_relates(*value, relation, bound);
  if (outcome != RELATION_FAILS) return outcome == RELATION_HOLDS ? 0 : TRAM_ETYPE;
  /* The committed value says nothing about the attempt's own, so that waits as a retry does. */
  if (tx_has_written(tx, &var->cell)) return NOT_READY;

  tx_set_read_role(tx, mark, READ_TESTED);
  struct bound wanted = {.var = var, .value = bound, .relation = relation, .orders = relation};
  if (relation != RELATION_UNEQUAL) return bound_wait(tx, wanted);
  wanted.orders = RELATION_LESS | RELATION_UNORDERED;
  int result = bound_wait(tx, wanted);
  wanted.orders = RELATION_GREATER | RELATION_UNORDERED;
  return result == NOT_READY ? bound_wait(tx, wanted) : result;
}
