#include "traceback.h"

#include "../../tx/tx.h"

#include <string.h>

/* The registry's key for a table of these. Its values are weak, so that it keeps no error alive. */
static char traceback_key;
static char traceback_missing_key; /* for TRACEBACK_MISSING, so that pushing it cannot raise */
enum { NOTED_ERROR = 1, NOTED_TEXT, NOTED_IN_FLIGHT };

/* Whether the table on top of the stack is about the error at `index`. */
static bool traceback_concerns(lua_State *L, int index) {
  lua_rawgeti(L, -1, NOTED_ERROR);
  bool same = lua_rawequal(L, -1, index);
  lua_pop(L, 1);
  return same;
}

static void traceback_set_in_flight(lua_State *L, bool in_flight) {
  lua_pushboolean(L, in_flight);
  lua_rawseti(L, -2, NOTED_IN_FLIGHT);
}

/* The error is at index 1 of L, and `failed` is the thread that raised it; or, if `is_over`, that L
 * has resumed. */
static void traceback_record(lua_State *L, lua_State *failed, bool is_over) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_key) != LUA_TTABLE) {
    lua_createtable(L, NOTED_IN_FLIGHT, 1);
    lua_pushliteral(L, "v");
    lua_setfield(L, -2, "__mode");
    lua_pushvalue(L, -1);
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &traceback_key);
  }
  lua_rawgeti(L, -1, NOTED_IN_FLIGHT);
  bool in_flight = lua_toboolean(L, -1);
  lua_pop(L, 1);
  if (!in_flight || !traceback_concerns(L, 1)) {
    luaL_traceback(L, failed, NULL, !is_over);
    if (is_over) {
      luaL_traceback(L, L, NULL, 1);
      const char *frames = strchr(lua_tostring(L, -1), '\n');
      lua_pushstring(L, frames ? frames : "");
      lua_remove(L, -2);
      lua_concat(L, 2);
    }
    lua_rawseti(L, -2, NOTED_TEXT);
    lua_pushvalue(L, 1);
    lua_rawseti(L, -2, NOTED_ERROR);
  }
  traceback_set_in_flight(L, false);
}

#if COMPAT_LUAJIT

/* If a handler runs out of memory, or of stack, LuaJIT puts "error in error handling" in the
 * error's place. So the work is done in a protected call, on a spare thread that is kept under this
 * key. */
static char traceback_spare_key;

static int traceback_record_aside(lua_State *L) {
  lua_State *failed = (lua_State *)(intptr_t)lua_tointeger(L, 1);
  lua_settop(L, 0);
  lua_pushvalue(failed, 1);
  lua_xmove(failed, L, 1);
  traceback_record(L, failed, false);
  return 0;
}

static void traceback_prepare(lua_State *L) {
  compat_keep_cfunction(L, traceback_record_aside);
  lua_newthread(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &traceback_spare_key);
}

/* The spare thread is busy if this error is in a finalizer that it runs. */
static void traceback_record_own(lua_State *L) {
  lua_Debug frame;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_spare_key);
  lua_State *spare = lua_tothread(L, -1);
  if (lua_getstack(spare, 0, &frame))
    traceback_record(L, L, false);
  else
    compat_succeeds(spare, traceback_record_aside, (intptr_t)L);
}

#else

static void traceback_prepare(lua_State *L) { (void)L; }

static void traceback_record_own(lua_State *L) {
  if (LUA_VERSION_NUM >= 505 && lua_isnil(L, 1)) {
    lua_pushliteral(L, "<no error object>"); /* as Lua would make of it after the handler */
    lua_replace(L, 1);
  }
  traceback_record(L, L, false);
}

#endif

void traceback_open(lua_State *L) {
  lua_pushliteral(L, TRACEBACK_MISSING);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &traceback_missing_key);
  traceback_prepare(L);
}

int traceback_note(lua_State *L) {
  if (tx_of_thread && !tx_is_running(tx_of_thread)) return 1; /* it will rerun or sleep */
  traceback_record_own(L);
  lua_settop(L, 1);
  return 1;
}

void traceback_note_resumed(lua_State *L, lua_State *co) {
  if (!tx_of_thread || tx_is_running(tx_of_thread)) traceback_record(L, co, true);
}

int traceback_raise_again(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_key) == LUA_TTABLE)
    traceback_set_in_flight(L, true);
  lua_pop(L, 1);
  return lua_error(L);
}

int traceback_raise_noted(lua_State *L) {
  if (lua_type(L, 2) == LUA_TSTRING &&
      lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_key) == LUA_TTABLE) {
    lua_pushvalue(L, 1);
    lua_rawseti(L, -2, NOTED_ERROR);
    lua_pushvalue(L, 2);
    lua_rawseti(L, -2, NOTED_TEXT);
  }
  lua_settop(L, 1);
  return traceback_raise_again(L);
}

void traceback_push(lua_State *L, int index) {
  index = lua_absindex(L, index);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_key) == LUA_TTABLE &&
      traceback_concerns(L, index))
    lua_rawgeti(L, -1, NOTED_TEXT);
  else
    lua_rawgetp(L, LUA_REGISTRYINDEX, &traceback_missing_key);
  lua_remove(L, -2);
}
