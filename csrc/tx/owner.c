#include "owner.h"

static void owner_destroy(struct shared *shared) { free(shared); }

struct counted_owner *owner_new(void) {
  static const struct shared_type type = {.destroy = owner_destroy};
  struct counted_owner *counted = calloc(1, sizeof *counted);
  if (!counted) return NULL;
  shared_init(&counted->shared, &type, sizeof *counted);
  counted->owner.is_counted = true;
  return counted;
}
