#include "parent_globals.h"

#include <string.h>

static char parent_globals_key; /* in the registry */

#define PARENT_GLOBALS_HINT "a lane has its own globals"

/* Each name is in quotes, as it is in an error. */
void parent_globals_describe(lua_State *L) {
  lua_pushglobaltable(L);
  int globals = lua_gettop(L);
  char *names = NULL;
  size_t room = 0;
  for (int pass = 0; pass < 2; pass++) {
    size_t used = 0, size;
    for (lua_pushnil(L); lua_next(L, globals); lua_pop(L, 1)) {
      if (lua_type(L, -2) != LUA_TSTRING) continue;
      const char *name = lua_tolstring(L, -2, &size);
      if (names && used + size + 2 > room) continue; /* a finalizer has added one */
      if (names) memcpy((char *)memset(names + used, '\'', size + 2) + 1, name, size);
      used += size + 2;
    }
    if (names)
      lua_pushlstring(L, names, used);
    else
      names = lua_newuserdata(L, (room = used) + 1);
  }
  lua_replace(L, globals);
  lua_settop(L, globals);
}

void parent_globals_adopt(lua_State *L) { lua_rawsetp(L, LUA_REGISTRYINDEX, &parent_globals_key); }

void parent_globals_explain(lua_State *L, int index, bool is_job) {
  if (lua_type(L, index) != LUA_TSTRING) return;
  const char *message = lua_tostring(L, index), *name = strstr(message, "global '");
  const char *end = name ? strchr((name += strlen("global ")) + 1, '\'') : NULL;
  if (!end || !strstr(message, "attempt to ") || !strstr(message, "a nil value") ||
      strstr(message, PARENT_GLOBALS_HINT))
    return;
  int top = lua_gettop(L);
  lua_pushlstring(L, name, (size_t)(end + 1 - name));
  name = lua_tostring(L, -1);
  bool is_parents = lua_rawgetp(L, LUA_REGISTRYINDEX, &parent_globals_key) == LUA_TSTRING &&
                    strstr(lua_tostring(L, -1), name);
  if (is_parents || is_job) {
    lua_pushfstring(L,
                    "%s; " PARENT_GLOBALS_HINT ", %s %s is its parent's, %smake that a local, or "
                    "pass it in the option 'globals'",
                    message, is_parents ? "and" : "so if", name, is_parents ? "so " : "");
    lua_replace(L, index);
  }
  lua_settop(L, top);
}
