/* tram.waiters, collect and detect_deadlock. */
#include "diagnostics.h"

#include "../data/cycles.h"
#include "../os/sigint.h"
#include "../tx/deadlock.h"
#include "binding.h"
#include "call.h"
#include "cancel.h"
#include "lane.h"
#include "runtime.h"

#include <stdio.h>

void diagnostics_describe(lua_State *L, struct listing *listing) {
  listing->thread = lane_of_thread ? lane_of_thread->title : "the main script";
  lua_Debug frame;
  for (int level = 1; level < 16 && lua_getstack(L, level, &frame); level++) {
    lua_getinfo(L, "Sl", &frame);
    if (frame.currentline < 0 || strcmp(frame.source, RUNTIME_CHUNK_NAME) == 0) continue;
    memcpy(listing->file, frame.short_src, strnlen(frame.short_src, sizeof listing->file - 1));
    listing->line = frame.currentline;
    return;
  }
}

static int diagnostics_free_census(lua_State *L) {
  census_free(lua_touserdata(L, 1));
  return 0;
}

static struct census *diagnostics_push_census(lua_State *L) {
  struct census *census = runtime_new_guard(L, sizeof *census, diagnostics_free_census);
  if (!census_take(census)) raise_status(L, TRAM_ENOMEM);
  return census;
}

static void diagnostics_push_waiter(lua_State *L, const struct sleeper_record *record) {
  lua_createtable(L, 0, 4);
  lua_pushstring(L, record->who);
  lua_setfield(L, -2, "who");
  lua_pushstring(L, *record->where ? record->where : NULL);
  lua_setfield(L, -2, "where");
  if (record->deadline != NEVER) {
    nanos_t left = record->deadline - clock_now();
    lua_pushnumber(L, left > 0 ? clock_seconds(left) : 0);
    lua_setfield(L, -2, "timeout");
  }
  lua_createtable(L, (int)record->object_count, 0);
  for (size_t i = 0; i < record->object_count; i++) {
    handle_push(L, record->objects[i]);
    lua_rawseti(L, -2, (int)i + 1);
  }
  lua_setfield(L, -2, "on");
}

static int diagnostics_waiters(lua_State *L) {
  call_tx(L); /* see os/fork.h */
  struct census *census = diagnostics_push_census(L);
  lua_createtable(L, (int)census->records.count, 0);
  for (size_t i = 0; i < census->records.count; i++) {
    diagnostics_push_waiter(L, &census->records.items[i]);
    lua_rawseti(L, -2, (lua_Integer)i + 1);
  }
  census_free(census);
  return 1;
}

static void diagnostics_add_waiter(luaL_Buffer *text, const struct sleeper_record *record) {
  char piece[WHO_SIZE + WHERE_SIZE + 32];
  (void)snprintf(piece, sizeof piece, "\n  %s%s%s waits for", record->who,
                 *record->where ? " at " : "", record->where);
  luaL_addstring(text, piece);
  for (size_t i = 0; i < record->object_count; i++) {
    struct shared *object = record->objects[i];
    const char *comma = i ? "," : "";
    if (object->type == &lane_type)
      (void)snprintf(piece, sizeof piece, "%s the end of %s", comma,
                     ((struct lane *)object)->title);
    else
      (void)snprintf(piece, sizeof piece, "%s tram.%s: %p", comma, object->type->name,
                     (void *)object);
    luaL_addstring(text, piece);
  }
  if (!record->object_count) luaL_addstring(text, " no object");
}

static int diagnostics_free_text(lua_State *L) {
  char **text = lua_touserdata(L, 1);
  free(*text);
  *text = NULL;
  return 0;
}

static int diagnostics_describe_deadlock(lua_State *L) {
  enum { MOST_SHOWN = 50 };
  struct census *census = diagnostics_push_census(L);
  char **failures = runtime_new_guard(L, sizeof *failures, diagnostics_free_text);
  *failures = lane_describe_failures();
  luaL_Buffer text;
  luaL_buffinit(L, &text);
  luaL_addstring(&text, "deadlock: every thread is asleep, and nothing can wake any of them");
  for (size_t i = 0; i < census->records.count && i < MOST_SHOWN; i++)
    diagnostics_add_waiter(&text, &census->records.items[i]);
  if (census->records.count > MOST_SHOWN) {
    lua_pushfstring(L, "\n  and %d more", (int)(census->records.count - MOST_SHOWN));
    luaL_addvalue(&text);
  }
  if (*failures) luaL_addstring(&text, *failures);
  luaL_pushresult(&text);
  census_free(census);
  return 1;
}

void diagnostics_push_deadlock(lua_State *L) {
  lua_pushcfunction(L, diagnostics_describe_deadlock);
  lua_pcall(L, 0, 1, 0);
}

void diagnostics_sleep(lua_State *L, struct parker *parker, nanos_t deadline, bool heeds_ctrl_c) {
  enum sleep_kind kind = deadline != NEVER ? SLEEP_TIMED
                         : lane_of_thread  ? SLEEP_ENDLESS
                                           : SLEEP_OF_SCRIPT;
  sigint_watch(parker);
  if (!heeds_ctrl_c || !cancel_sees_ctrl_c(L))
    deadlock_wait(parker, PARKER_WOKEN | PARKER_SIGINT, deadline_for_signals(deadline), kind);
  sigint_unwatch(parker);
  if (!(parker_signals(parker) & PARKER_DEADLOCKED)) return;
  parker_clear(parker, PARKER_DEADLOCKED);
  if (heeds_ctrl_c && cancel_sees_ctrl_c(L)) return;
  diagnostics_push_deadlock(L);
  lua_error(L);
}

static int diagnostics_detect_deadlock(lua_State *L) {
  luaL_checktype(L, 1, LUA_TBOOLEAN);
  call_tx(L);
  lua_pushboolean(L, deadlock_detect(lua_toboolean(L, 1)));
  return 1;
}

/* An object's finalizer can free more handles, and a cycle can hold a handle's last reference. */
static int diagnostics_collect(lua_State *L) {
  tram_tx *tx = call_tx(L);
  if (tx->depth || tx != tx->home)
    return luaL_error(L, "tram.collect cannot be called inside a transaction");
  for (int round = 0; round < 2 && !compat_in_finalizer(L); round++) lua_gc(L, LUA_GCCOLLECT, 0);
  reclaim_now();
  cycles_collect(tx);
  reclaim_now();
  return 0;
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
  luaL_setfuncs(L, functions, 0);
}
