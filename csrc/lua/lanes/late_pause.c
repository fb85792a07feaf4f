#include "late_pause.h"

#include "../vm/script.h"
#include "../vm/state.h"
#include "cancel.h"

/* A coroutine inherits the hook of the one that makes it, and must not be paused for that. */
static THREAD_LOCAL const lua_State *late_pause_wanted;

static void late_pause_set_hook(lua_State *L, lua_Hook hook, int mask) {
  lua_sethook(L, hook, mask, 1);
  if (tx_of_thread) cancel_check(L, tx_of_thread); /* its signal may have just set the hook */
}

/* It marks a coroutine that is paused, and comes off before that can call anything. */
static void late_pause_end(lua_State *L, lua_Debug *where) {
  (void)where;
  late_pause_set_hook(L, NULL, 0);
}

/* Only a count hook may yield. Until one could, this hears just of returns, which costs less. */
static void late_pause_hook(lua_State *L, lua_Debug *where) {
  if (L != late_pause_wanted || L != state_of(L)->resumed.co) {
    late_pause_set_hook(L, NULL, 0);
  } else if (where->event != LUA_HOOKCOUNT) {
    if (lua_isyieldable(L)) late_pause_set_hook(L, late_pause_hook, LUA_MASKCOUNT);
  } else if (!lua_isyieldable(L) || !lua_getinfo(L, "S", where) ||
             strcmp(where->source, SCRIPT_CHUNK_NAME) == 0) {
    late_pause_set_hook(L, late_pause_hook, LUA_MASKRET);
  } else {
    late_pause_wanted = NULL;
    late_pause_set_hook(L, late_pause_end, LUA_MASKCALL | LUA_MASKCOUNT);
    if (lua_gethook(L) == late_pause_end) lua_yield(L, 0);
  }
}

int late_pause_request(lua_State *L) {
  lua_Hook hook = lua_gethook(L);
  if (COMPAT_LUAJIT || L != state_of(L)->resumed.co || (hook && hook != late_pause_hook)) return 0;
  late_pause_wanted = L;
  late_pause_set_hook(L, late_pause_hook, LUA_MASKRET);
  return 0;
}

bool late_pause_holds(lua_State *co) {
  return !COMPAT_LUAJIT && lua_gethook(co) == late_pause_end && lua_status(co) == LUA_YIELD;
}
