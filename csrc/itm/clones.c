/* Finds the instrumented clone of a function that a block calls through a pointer. Each loaded
 * object registers a table of them. Lookups take no lock, so Tram's sorted copy of a table is never
 * freed; it serves again if the same object is loaded at the same place. */
#include "abi.h"
#include "block.h"

#include <string.h>

struct clone {
  void *original, *clone;
};

struct clone_table {
  struct clone_table *next;
  _Atomic(const void *) source; /* NULL once its object is unloaded */
  size_t count;
  struct clone clones[];
};

static _Atomic(struct clone_table *) clone_tables;

static int clone_compare(const void *a, const void *b) {
  uintptr_t left = (uintptr_t)((const struct clone *)a)->original;
  uintptr_t right = (uintptr_t)((const struct clone *)b)->original;
  return (left > right) - (left < right);
}

ABI void _ITM_registerTMCloneTable(void *source, size_t count) {
  size_t size = count * sizeof(struct clone);
  struct clone_table *table = malloc(sizeof *table + size);
  if (!table) itm_fatal("cannot register a table of clones", tram_strerror(TRAM_ENOMEM));
  qsort(memcpy(table->clones, source, size), count, sizeof(struct clone), clone_compare);
  for (struct clone_table *old = atomic_load(&clone_tables); old; old = old->next) {
    const void *unloaded = NULL;
    if (old->count == count && memcmp(old->clones, table->clones, size) == 0 &&
        atomic_compare_exchange_strong(&old->source, &unloaded, source)) {
      free(table);
      return;
    }
  }
  atomic_init(&table->source, source);
  table->count = count;
  table->next = atomic_load(&clone_tables);
  while (!atomic_compare_exchange_weak(&clone_tables, &table->next, table)) continue;
}

ABI void _ITM_deregisterTMCloneTable(void *source) {
  for (struct clone_table *table = atomic_load(&clone_tables); table; table = table->next)
    if (atomic_load(&table->source) == source) atomic_store(&table->source, NULL);
}

static void *clone_find(void *function) {
  if (itm.alone) itm_require(__func__); /* a clone's barriers need a transaction */
  for (struct clone_table *table = atomic_load(&clone_tables); table; table = table->next) {
    const struct clone *found = bsearch(&(struct clone){function, NULL}, table->clones,
                                        table->count, sizeof *found, clone_compare);
    if (found && atomic_load(&table->source)) return found->clone;
  }
  return NULL;
}

void *_ITM_getTMCloneSafe(void *function) {
  void *clone = clone_find(function);
  if (!clone)
    itm_fatal("a call through a transaction_safe pointer",
              "the function was not compiled as transaction_safe with -fgnu-tm");
  return clone;
}

ABI void *_ITM_getTMCloneOrIrrevocable(void *function) {
  void *clone = clone_find(function);
  if (!clone) itm_become_irrevocable();
  return clone ? clone : function;
}
