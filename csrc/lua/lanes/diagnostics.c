#include "diagnostics.h"

#include "../../data/cycles.h"
#include "../call/call.h"
#include "../vm/guard.h"
#include "lane.h"

#include <stdio.h>

static int diagnostics_free_snapshot(lua_State *L) {
  wait_snapshot_free(lua_touserdata(L, 1));
  return 0;
}

static struct wait_snapshot *diagnostics_push_snapshot(lua_State *L) {
  struct wait_snapshot *snapshot = guard_new(L, sizeof *snapshot, diagnostics_free_snapshot);
  struct state *state = state_of(L);
  if (state->hooks.list_waits) state->hooks.list_waits(state, context_tx(L));
  if (!wait_snapshot_take(snapshot)) raise_status(L, TRAM_ENOMEM);
  return snapshot;
}

static void diagnostics_push_waiter(lua_State *L, const struct wait_report *report) {
  lua_createtable(L, 0, 4);
  lua_pushstring(L, report->who);
  lua_setfield(L, -2, "who");
  lua_pushstring(L, *report->where ? report->where : NULL);
  lua_setfield(L, -2, "where");
  if (report->deadline != NEVER) {
    nanos_t left = report->deadline - clock_now();
    lua_pushnumber(L, left > 0 ? clock_seconds(left) : 0);
    lua_setfield(L, -2, "timeout");
  }
  lua_createtable(L, (int)report->object_count, 0);
  for (size_t i = 0; i < report->object_count; i++) {
    handle_push(L, report->objects[i]);
    lua_rawseti(L, -2, (int)i + 1);
  }
  lua_setfield(L, -2, "on");
}

static int diagnostics_waiters(lua_State *L) {
  context_tx(L); /* see os/fork.h */
  struct wait_snapshot *snapshot = diagnostics_push_snapshot(L);
  lua_createtable(L, (int)snapshot->reports.count, 0);
  for (size_t i = 0; i < snapshot->reports.count; i++) {
    diagnostics_push_waiter(L, &snapshot->reports.items[i]);
    lua_rawseti(L, -2, (lua_Integer)i + 1);
  }
  wait_snapshot_free(snapshot);
  return slice_return(L, 1);
}

static void diagnostics_add_waiter(luaL_Buffer *text, const struct wait_report *report) {
  char piece[WHO_SIZE + WHERE_SIZE + 32];
  (void)snprintf(piece, sizeof piece, "\n  %s%s%s waits for", report->who,
                 *report->where ? " at " : "", report->where);
  luaL_addstring(text, piece);
  for (size_t i = 0; i < report->object_count; i++) {
    struct shared *object = report->objects[i];
    const char *comma = i ? "," : "";
    if (object->type == &lane_type)
      (void)snprintf(piece, sizeof piece, "%s the end of %s", comma,
                     ((struct lane *)object)->title);
    else
      (void)snprintf(piece, sizeof piece, "%s tram.%s: %p", comma, object->type->name,
                     (void *)object);
    luaL_addstring(text, piece);
  }
  if (!report->object_count) luaL_addstring(text, " no object");
}

static int diagnostics_free_text(lua_State *L) {
  char **text = lua_touserdata(L, 1);
  free(*text);
  *text = NULL;
  return 0;
}

static int diagnostics_describe_deadlock(lua_State *L) {
  enum { MOST_SHOWN = 50 };
  struct wait_snapshot *snapshot = diagnostics_push_snapshot(L);
  char **failures = guard_new(L, sizeof *failures, diagnostics_free_text);
  *failures = failure_describe_all();
  luaL_Buffer text;
  luaL_buffinit(L, &text);
  luaL_addstring(&text, "deadlock: every thread is asleep, and nothing can wake any of them");
  for (size_t i = 0; i < snapshot->reports.count && i < MOST_SHOWN; i++)
    diagnostics_add_waiter(&text, &snapshot->reports.items[i]);
  if (snapshot->reports.count > MOST_SHOWN) {
    lua_pushfstring(L, "\n  and %d more", (int)(snapshot->reports.count - MOST_SHOWN));
    luaL_addvalue(&text);
  }
  if (*failures) luaL_addstring(&text, *failures);
  luaL_pushresult(&text);
  wait_snapshot_free(snapshot);
  return 1;
}

static int diagnostics_detect_deadlock(lua_State *L) {
  luaL_checktype(L, 1, LUA_TBOOLEAN);
  context_tx(L);
  lua_pushboolean(L, deadlock_detect(lua_toboolean(L, 1)));
  return slice_return(L, 1);
}

/* An object's finalizer can free more handles, and a cycle can hold a handle's last reference. */
static int diagnostics_collect(lua_State *L) {
  tram_tx *tx = context_tx(L);
  if (tx->depth || tx_is_autonomous(tx))
    return luaL_error(L, "tram.collect cannot be called inside a transaction");
  for (int round = 0; round < 2 && !compat_in_finalizer(L); round++) lua_gc(L, LUA_GCCOLLECT, 0);
  /* The first search lets go of the objects that were keys, which may be in cycles. */
  for (int round = 0; round < 2; round++) {
    reclaim_now();
    cycles_collect(tx);
  }
  reclaim_now();
  return slice_return(L, 0);
}

static void diagnostics_read_environment(void) {
  const char *setting = getenv("TRAM_DEADLOCK");
  deadlock_detect(!setting || strcmp(setting, "0") != 0);
}

void diagnostics_open(lua_State *L) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  static const luaL_Reg functions[] = {{"waiters", diagnostics_waiters},
                                       {"collect", diagnostics_collect},
                                       {"detect_deadlock", diagnostics_detect_deadlock},
                                       {NULL, NULL}};
  pthread_once(&once, diagnostics_read_environment);
  state_of(L)->hooks.describe_deadlock = diagnostics_describe_deadlock;
  compat_keep_cfunction(L, diagnostics_describe_deadlock);
  luaL_setfuncs(L, functions, 0);
}
