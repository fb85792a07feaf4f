#include "var.h"

static void var_destroy(struct shared *shared) {
  struct var *var = CONTAINER_OF(shared, struct var, shared);
  value_release(cell_private(&var->cell));
  free(var);
}

INTERNAL_DEFINE const struct shared_type var_type = {.name = "var", .destroy = var_destroy};

struct var *var_new(value_t initial) {
  struct var *var = malloc(sizeof *var);
  if (!var) {
    value_release(initial);
    return NULL;
  }
  size_t held = value_is_counted(initial) ? value_shared(initial)->weight : 0;
  shared_init(&var->shared, &var_type, sizeof *var + held);
  cell_init(&var->cell, initial);
  return var;
}
