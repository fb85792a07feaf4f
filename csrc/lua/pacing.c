#include "pacing.h"

#include "../data/cycles.h"

enum { PACING_UNIT = 1024, PACING_LEAST_UNITS = 4096 };

/* All that has ever been put in objects. Its address is the registry's key for a userdata that has
 * its value at the state's last collection. */
static _Atomic size_t pacing_total;

void pacing_open(lua_State *L) {
  *(size_t *)lua_newuserdata(L, sizeof(size_t)) = atomic_load(&pacing_total);
  lua_rawsetp(L, LUA_REGISTRYINDEX, (void *)&pacing_total);
}

static bool pacing_take_turn(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, (void *)&pacing_total);
  size_t *seen = lua_touserdata(L, -1);
  lua_pop(L, 1);
  size_t total = atomic_load_explicit(&pacing_total, memory_order_relaxed), growth = total - *seen;
  if (growth < PACING_LEAST_UNITS || lua_gc(L, LUA_GCISRUNNING, 0) <= 0 ||
      growth - PACING_LEAST_UNITS < (size_t)lua_gc(L, LUA_GCCOUNT, 0))
    return false;
  *seen = total;
  return true;
}

void pacing_charge(lua_State *L, size_t bytes) {
  if (bytes >= PACING_UNIT)
    atomic_fetch_add_explicit(&pacing_total, bytes / PACING_UNIT, memory_order_relaxed);
  tram_tx *tx = tx_of_thread;
  if (pacing_take_turn(L)) {
    lua_gc(L, LUA_GCCOLLECT, 0);
    if (tx) reclaim_before_sleep(tx); /* a light object in the limbo may hold heavy ones */
  }
  if (tx) cycles_note_growth(tx, bytes);
}
