#include "wrap.h"

#include "script.h"

#include <string.h>

/* Registry keys. Two tables are by the address of a C function; the third leads back to that. */
static char wrap_wrappers_key, wrap_names_key, wrap_functions_key;

enum { WRAP_USUAL_COUNT = 128 };

static void *wrap_address(lua_CFunction function) { return (void *)(uintptr_t)function; }

/* Replaces a key with its value in one of those tables, and returns the type of that. */
static int wrap_look_up(lua_State *L, const char *table) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, table) == LUA_TTABLE) {
    lua_insert(L, -2);
    lua_rawget(L, -2);
  }
  lua_remove(L, -2);
  return lua_type(L, -1);
}

/* Pops a key and a value into one of them. */
static void wrap_store(lua_State *L, const char *table) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, table) != LUA_TTABLE) {
    lua_pop(L, 1);
    lua_createtable(L, 0, WRAP_USUAL_COUNT);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, table);
  }
  lua_insert(L, -3);
  lua_rawset(L, -3);
  lua_pop(L, 1);
}

void wrap_closure(lua_State *L) {
  if (!COMPAT_LUAJIT) return;
  script_push_export(L, &script_trampoline, "wrap");
  lua_insert(L, -2);
  lua_call(L, 1, 1);
}

void wrap_note_equivalent(lua_State *L, lua_CFunction function) {
  lua_pushvalue(L, -1);
  lua_pushlightuserdata(L, wrap_address(function));
  wrap_store(L, &wrap_functions_key);
}

void wrap_replace(lua_State *L, lua_CFunction function) {
  wrap_note_equivalent(L, function);
  lua_pushlightuserdata(L, wrap_address(function));
  lua_pushvalue(L, -2);
  wrap_store(L, &wrap_wrappers_key);
}

void wrap_push(lua_State *L, lua_CFunction function, const char *name) {
  if (!COMPAT_LUAJIT) {
    lua_pushcfunction(L, function);
    return;
  }
  lua_pushlightuserdata(L, wrap_address(function));
  if (wrap_look_up(L, &wrap_wrappers_key) != LUA_TNIL) return;
  lua_pop(L, 1);
  lua_pushlightuserdata(L, wrap_address(function));
  lua_pushstring(L, name);
  wrap_store(L, &wrap_names_key);
  lua_pushcfunction(L, function);
  wrap_closure(L);
  wrap_replace(L, function);
}

void wrap_fields(lua_State *L) {
  if (!COMPAT_LUAJIT) return;
  int table = lua_gettop(L), key = table + 1, value = table + 2;
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key)) {
    if (!lua_iscfunction(L, value) || lua_type(L, key) != LUA_TSTRING) continue;
    wrap_push(L, lua_tocfunction(L, value), lua_tostring(L, key));
    lua_setfield(L, table, lua_tostring(L, key));
  }
}

/* The C function inside a wrapper, which may be inside another; or NULL. */
static lua_CFunction wrap_find_inside(lua_State *L, int index) {
  int top = lua_gettop(L);
  const char *name;
  for (int n = 1; COMPAT_LUAJIT && (name = lua_getupvalue(L, index, n)); n++) {
    if (strcmp(name, WRAP_UPVALUE) == 0) {
      lua_CFunction function = lua_tocfunction(L, -1);
      if (function || index > top) {
        lua_settop(L, top);
        return function;
      }
      index = top + 1;
      n = 0;
    } else {
      lua_pop(L, 1);
    }
  }
  lua_settop(L, top);
  return NULL;
}

bool wrap_test(lua_State *L, int index) { return wrap_find_inside(L, index) != NULL; }

bool wrap_push_original(lua_State *L, int index) {
  lua_CFunction function = wrap_find_inside(L, index);
  if (!function) return false;
  lua_pushlightuserdata(L, wrap_address(function));
  if (wrap_look_up(L, &wrap_wrappers_key) != LUA_TNIL) return true;
  lua_pop(L, 1);
  return false;
}

lua_CFunction wrap_to_cfunction(lua_State *L, int index) {
  lua_pushvalue(L, index);
  wrap_look_up(L, &wrap_functions_key);
  lua_CFunction function = (lua_CFunction)(uintptr_t)lua_touserdata(L, -1);
  lua_pop(L, 1);
  return function ? function : lua_tocfunction(L, index);
}

const char *wrap_name(lua_State *L, int index) {
  lua_pushlightuserdata(L, wrap_address(lua_tocfunction(L, index)));
  wrap_look_up(L, &wrap_names_key);
  const char *name = lua_tostring(L, -1);
  lua_pop(L, 1);
  return name;
}
