/* A description has `preload`, by module, and `searchers`, by position. Each entry is a light
 * userdata for a bare C function; or a var that holds a Lua function, or a list of a C function and
 * its upvalues, or several loaders by module. `refused` says, by module or position, why there is
 * no entry. `names_standard` says whether the lane needs LOADERS_STANDARD. */
#include "loaders.h"

#include "../../data/var.h"
#include "../../os/library.h"
#include "../transfer/decode.h"
#include "../transfer/handle.h"
#include "../vm/script.h"
#include "parent_globals.h"

/* Lua 5.4 puts this between the searchers' messages; before that, each began with it. */
#define LOADERS_BREAK (LUA_VERSION_NUM >= 504 ? "" : "\n\t")

static lua_CFunction loaders_to_function(lua_State *L, int index) {
  return (lua_CFunction)(uintptr_t)lua_touserdata(L, index);
}

/* The upvalues of a stand-in. The second is nil, then true while it rebuilds, then the function. */
enum { STAND_IN_ENTRY = 1, STAND_IN_FUNCTION };

/* (var) */
static int loaders_rebuild(lua_State *L) {
  struct var *var = (struct var *)object_of(handle_check(L, 1, &var_type)->object);
  transfer_push(L, cell_committed(&var->cell));
  if (!lua_istable(L, 2) || lua_rawgeti(L, 2, 0) != LUA_TNUMBER) return lua_settop(L, 2), 1;
  int count = (int)lua_tointeger(L, 3);
  luaL_checkstack(L, count, NULL);
  for (int i = 1; i <= count; i++) lua_rawgeti(L, 2, i);
  lua_pushcclosure(L, loaders_to_function(L, 4), count - 1);
  return 1;
}

/* (module, ...) */
static int loaders_load(lua_State *L) {
  lua_pushcfunction(L, loaders_rebuild);
  lua_pushvalue(L, lua_upvalueindex(STAND_IN_ENTRY));
  lua_call(L, 1, 1);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  if (lua_istable(L, -2)) {
    int preload = lua_gettop(L), group = preload - 1;
    for (lua_pushnil(L); lua_next(L, group); lua_settop(L, preload + 1)) {
      lua_getfield(L, preload, lua_tostring(L, -2));
      if (lua_tocfunction(L, -1) != loaders_load) continue;
      lua_pop(L, 1);
      lua_setfield(L, preload, lua_tostring(L, -2));
    }
    lua_getfield(L, group, lua_tostring(L, lua_upvalueindex(STAND_IN_FUNCTION)));
    lua_replace(L, group);
  }
  lua_pushvalue(L, lua_upvalueindex(STAND_IN_FUNCTION)); /* here, the module's name */
  lua_pushvalue(L, -3);
  lua_rawset(L, -3); /* where it is evidence of what the module defines */
  lua_pop(L, 1);
  lua_insert(L, 1);
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

/* (error) */
static int loaders_explain_error(lua_State *L) {
  parent_globals_explain(L, 1, false);
  return 1;
}

static void loaders_open_script(lua_State *L) {
  lua_pushcfunction(L, loaders_explain_error);
  lua_setfield(L, -2, "explain");
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_setfield(L, -2, "loaded");
  lua_pushstring(L, LOADERS_BREAK);
  lua_setfield(L, -2, "BREAK");
}

SCRIPT_SOURCE(tram_loaders_source, "csrc/lua/lanes/loaders.lua");
static const struct script loaders_script = {loaders_open_script, {tram_loaders_source}};

/* (module). Rebuilding a searcher may need modules, which the others then have to find. */
static int loaders_search(lua_State *L) {
  const int function = lua_upvalueindex(STAND_IN_FUNCTION);
  if (lua_isboolean(L, function)) return 0;
  if (lua_isnil(L, function)) {
    lua_pushcfunction(L, loaders_rebuild);
    lua_pushvalue(L, lua_upvalueindex(STAND_IN_ENTRY));
    lua_pushboolean(L, true);
    lua_replace(L, function);
    int status = lua_pcall(L, 1, 1, 0);
    if (status != LUA_OK) lua_pushnil(L);
    lua_replace(L, function);
    if (status != LUA_OK) {
      if (status != LUA_ERRRUN || lua_type(L, -1) != LUA_TSTRING) return lua_error(L);
      lua_pushfstring(L, "%sa searcher of the lane's parent cannot be rebuilt here: %s",
                      LOADERS_BREAK, lua_tostring(L, -1));
      return 1;
    }
  }
  lua_settop(L, 1);
  script_push_export(L, &loaders_script, "search");
  lua_pushvalue(L, function);
  lua_pushvalue(L, 1);
  lua_call(L, 2, LUA_MULTRET);
  return lua_gettop(L) - 1;
}

/* (module): the last searcher, which mostly just adds to the error. Its upvalue is `refused`. */
int loaders_explain(lua_State *L) {
  lua_settop(L, 1);
  if (script_push_if_loaded(L, &loaders_script) != LUA_TNIL) {
    lua_getfield(L, -1, "search_last");
    lua_pushvalue(L, 1);
    lua_call(L, 1, 2);
    if (lua_isfunction(L, -2)) return 2;
  }
  lua_settop(L, 1);
  lua_pushfstring(L,
                  "%sthis is a lane, which finds modules as its parent did when the lane or its "
                  "pool was made; set up the module before that, or in the option 'init'",
                  LOADERS_BREAK);
  for (lua_pushnil(L); lua_next(L, lua_upvalueindex(1)); lua_settop(L, 3)) {
    if (lua_type(L, 3) == LUA_TSTRING && !lua_rawequal(L, 1, 3)) continue;
    lua_pushfstring(L, "%s\n\tit could not be given its parent's %s", lua_tostring(L, 2),
                    lua_tostring(L, 4));
    lua_replace(L, 2);
  }
  return 1;
}

/* Replaces the entry on top of the stack, whose key is below it, with a function. */
static void loaders_push_stand_in(lua_State *L, lua_CFunction stand_in) {
  if (lua_islightuserdata(L, -1)) {
    lua_pushcclosure(L, loaders_to_function(L, -1), 0);
    lua_remove(L, -2);
    return;
  }
  if (stand_in == loaders_load)
    lua_pushvalue(L, -2);
  else
    lua_pushnil(L);
  lua_pushcclosure(L, stand_in, 2);
}

/* Pops a value into a list, at `position` or else at the end. */
static void loaders_insert(lua_State *L, int list, int position) {
  int count = (int)lua_rawlen(L, list);
  for (; count >= position; count--) {
    lua_rawgeti(L, list, count);
    lua_rawseti(L, list, count + 1);
  }
  lua_rawseti(L, list, count + 1);
}

bool loaders_is_stand_in(lua_CFunction function) {
  return function == loaders_load || function == loaders_search;
}

void loaders_name_standard(lua_State *L) {
  int value = lua_gettop(L);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  luaL_getsubtable(L, -1, LOADERS_STANDARD);
  lua_pushfstring(L, "%p", (void *)(uintptr_t)lua_tocfunction(L, value));
  lua_pushvalue(L, value);
  lua_rawset(L, -3);
  lua_settop(L, value - 1);
}

void loaders_adopt(lua_State *L, int package, int description) {
  int own = lua_gettop(L) + 1, given = own + 1, key = own + 2;
  if (lua_getfield(L, description, "names_standard") != LUA_TNIL) {
    lua_getglobal(L, "require");
    loaders_name_standard(L);
    lua_getfield(L, package, LOADERS_SEARCHERS);
    for (int i = 1; lua_rawgeti(L, given, i) != LUA_TNIL; i++) loaders_name_standard(L);
  }
  lua_settop(L, own - 1);
  lua_getfield(L, package, "preload");
  lua_getfield(L, description, "preload");
  for (lua_pushnil(L); lua_next(L, given); lua_settop(L, key)) {
    lua_pushvalue(L, key);
    if (lua_rawget(L, own) != LUA_TNIL && lua_islightuserdata(L, key + 1)) continue;
    lua_pop(L, 1);
    if (lua_islightuserdata(L, -1)) library_pin(lua_touserdata(L, -1));
    loaders_push_stand_in(L, loaders_load);
    lua_setfield(L, own, lua_tostring(L, key));
  }
  lua_settop(L, own - 1);
  lua_getfield(L, package, LOADERS_SEARCHERS);
  lua_getfield(L, description, "searchers");
  for (int i = 1; lua_rawgeti(L, given, i) != LUA_TNIL; i++, lua_settop(L, given)) {
    if (!lua_toboolean(L, -1)) continue;
    loaders_push_stand_in(L, loaders_search);
    loaders_insert(L, own, i);
  }
  lua_getfield(L, description, "refused");
  lua_pushcclosure(L, loaders_explain, 1);
  lua_rawseti(L, own, (lua_Integer)lua_rawlen(L, own) + 1);
  lua_settop(L, own - 1);
}
