#include "gc_pacing.h"

#include "../../data/cycles.h"

enum { GC_LEAST_GROWTH = 4096 }; /* in kilobytes, as the growth is */

static bool gc_is_due(lua_State *L, struct state *state) {
  size_t total = growth_total(), growth = total - state->growth_seen;
  if (growth < GC_LEAST_GROWTH || lua_gc(L, LUA_GCISRUNNING, 0) <= 0 ||
      growth - GC_LEAST_GROWTH < (size_t)lua_gc(L, LUA_GCCOUNT, 0))
    return false;
  state->growth_seen = total;
  return true;
}

void gc_pace(lua_State *L, struct state *state) {
  tram_tx *tx = tx_of_thread;
  size_t units = tx ? growth_publish(tx) : 0;
  if (gc_is_due(L, state)) {
    lua_gc(L, LUA_GCCOLLECT, 0);
    if (tx) reclaim_before_sleep(tx); /* a light object in the limbo may hold heavy ones */
  }
  if (tx) cycles_note_growth(tx, units);
}
