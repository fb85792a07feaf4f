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

NOINLINE void owner_identify(struct owner *owner) {
  static _Atomic uint64_t last_id;
  owner->id = atomic_fetch_add(&last_id, 1) % (UINT64_MAX >> (64 - OWNER_ID_BITS)) + 1;
}

NOINLINE bool owner_bars(const struct owner *own, const void *word) {
  for (size_t i = 0; i < own->barred.count; i++)
    if (own->barred.items[i] == word) return true;
  return false;
}
