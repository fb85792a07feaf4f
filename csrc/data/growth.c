#include "growth.h"

static _Atomic size_t growth_units;

size_t growth_publish(tram_tx *tx) {
  size_t units = 0;
  for (tx = tx->thread->first; tx; tx = tx->autonomous) {
    units += tx->growth / GROWTH_UNIT;
    tx->growth %= GROWTH_UNIT;
  }
  if (units) atomic_fetch_add_explicit(&growth_units, units, memory_order_relaxed);
  return units;
}

size_t growth_total(void) { return atomic_load_explicit(&growth_units, memory_order_relaxed); }
