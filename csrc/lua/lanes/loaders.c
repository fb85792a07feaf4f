/* A description has `preload`, by module, and `searchers`, by position. Each entry is a light
 * userdata for a bare C function; or a var that holds a Lua function, or a list of a C function and
 * its upvalues. `refused` says, by module or position, why there is no entry. */
#include "loaders.h"

#include "../../data/var.h"
#include "../../os/library.h"
#include "../transfer/decode.h"
#include "../transfer/encode.h"
#include "../transfer/handle.h"
#include "../transfer/names.h"
#include "../vm/context.h"
#include "../vm/script.h"
#include "spawn.h"

#define LOADERS_SEARCHERS (COMPAT_LUAJIT ? "loaders" : "searchers")

/* Lua 5.4 puts this between the searchers' messages; before that, each began with it. */
#define LOADERS_BREAK (LUA_VERSION_NUM >= 504 ? "" : "\n\t")

static lua_CFunction loaders_to_function(lua_State *L, int index) {
  return (lua_CFunction)(uintptr_t)lua_touserdata(L, index);
}

/* ---- In the lane ---- */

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
  lua_pushvalue(L, lua_upvalueindex(STAND_IN_FUNCTION)); /* here, the module's name */
  lua_pushvalue(L, -3);
  lua_rawset(L, -3); /* where it is evidence of what the module defines */
  lua_pop(L, 1);
  lua_insert(L, 1);
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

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
  lua_pushvalue(L, function);
  lua_insert(L, 1);
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

/* (module): the last searcher, which only adds to the error. Its upvalue is `refused`. */
static int loaders_explain(lua_State *L) {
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

void loaders_adopt(lua_State *L, int package, int description) {
  int own = lua_gettop(L) + 1, given = own + 1, key = own + 2;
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

/* ---- In the parent ---- */

static char
    loaders_cache_key; /* in the registry: from functions that cannot change to their vars */

/* Pushes the table that is under a key of the registry, or a new one and returns false. */
static bool loaders_push_table(lua_State *L, const char *key) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TTABLE) return true;
  lua_pop(L, 1);
  lua_newtable(L);
  return false;
}

/* Lets the value on top of the stack cross by its address, if it is a bare C function that has no
 * name. A program that is linked into one file keeps the loaders of its C modules so. */
static void loaders_admit(lua_State *L) {
  int value = lua_gettop(L);
  if (lua_iscfunction(L, value) && !lua_getupvalue(L, value, 1)) {
    names_push_index(L, false);
    if (names_find(L, value + 1, value, &(struct name){0}) == NAME_NONE) {
      library_pin((const void *)(uintptr_t)lua_tocfunction(L, value));
      handle_push_kinds(L);
      luaL_getsubtable(L, -1, "loaders");
      luaL_getsubtable(L, -1, "__index");
      lua_pushvalue(L, value);
      lua_pushvalue(L, value);
      lua_rawset(L, -3);
    }
  }
  lua_settop(L, value);
}

enum { PACKING_FUNCTION = 1, PACKING_MODULE, PACKING_HIDDEN, PACKING_LOADED };

/* Takes the value on top of the stack out of package.loaded, if it is the module whose name is at
 * `name`. A loader that holds its module must not be sent with a name that only it can resolve. */
static void loaders_hide(lua_State *L, int name) {
  lua_pushvalue(L, name);
  bool is_module = lua_rawget(L, PACKING_LOADED) != LUA_TNIL && lua_rawequal(L, -1, -2);
  lua_pop(L, 1);
  if (!is_module) return;
  lua_pushvalue(L, name);
  lua_pushvalue(L, -2);
  lua_rawset(L, PACKING_HIDDEN);
  lua_pushvalue(L, name);
  lua_pushnil(L);
  lua_rawset(L, PACKING_LOADED);
}

/* Readies the upvalue on top of the stack for crossing. Returns whether it is only the globals. */
static bool loaders_ready_upvalue(lua_State *L) {
  int value = lua_gettop(L);
  lua_pushglobaltable(L);
  bool is_globals = lua_rawequal(L, -1, value);
  lua_pop(L, 1);
  if (is_globals || lua_rawequal(L, value, PACKING_LOADED)) return is_globals;
  loaders_hide(L, PACKING_MODULE);
  loaders_admit(L);
  if (!lua_istable(L, value)) return false;
  names_push_index(L, false);
  bool has_name = names_find(L, value + 1, value, &(struct name){0}) == NAME_FOUND;
  lua_settop(L, value);
  if (has_name) return false;
  for (lua_pushnil(L); lua_next(L, value); lua_pop(L, 1)) {
    if (lua_isnil(L, PACKING_MODULE) || lua_rawequal(L, -2, PACKING_MODULE))
      loaders_hide(L, value + 1);
    loaders_admit(L);
  }
  return false;
}

/* (function, module or nil, a table for the modules that it hides): the function's var. */
static int loaders_pack(lua_State *L) {
  luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_CFunction function = lua_tocfunction(L, PACKING_FUNCTION);
  lua_newtable(L);
  int list = lua_gettop(L), count = 1;
  bool is_constant = true;
  for (; lua_getupvalue(L, PACKING_FUNCTION, count); lua_rawseti(L, list, ++count))
    is_constant &= loaders_ready_upvalue(L);
  lua_pushlightuserdata(L, (void *)(uintptr_t)function);
  lua_rawseti(L, list, 1);
  lua_pushinteger(L, count);
  lua_rawseti(L, list, 0);
  tram_tx *tx = context_tx(L);
  handle_new(L, &var_type);
  const char *noun = lua_isnil(L, PACKING_MODULE) ? "searcher" : "loader in package.preload";
  handle_adopt(L, var_new(tx, transfer_encode(L, function ? list : PACKING_FUNCTION, noun, 0)));
  if (!is_constant) return 1;
  if (!loaders_push_table(L, &loaders_cache_key)) {
    lua_pushliteral(L, "k");
    lua_setfield(L, -2, "__mode");
    lua_pushvalue(L, -1);
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &loaders_cache_key);
  }
  lua_pushvalue(L, PACKING_FUNCTION);
  lua_pushvalue(L, -3);
  lua_rawset(L, -3);
  lua_pop(L, 1);
  return 1;
}

/* With a key and a function on top of the stack: pushes its entry, or else notes why not in the
 * table at `refused`, and pushes false. It may push other values first. */
static void loaders_push_entry(lua_State *L, int refused) {
  int value = lua_gettop(L), key = value - 1;
  lua_CFunction function = lua_tocfunction(L, value);
  if (function && !lua_getupvalue(L, value, STAND_IN_ENTRY)) {
    lua_pushlightuserdata(L, (void *)(uintptr_t)function);
    return;
  }
  if (function == loaders_load || function == loaders_search) return;
  loaders_push_table(L, &loaders_cache_key);
  lua_pushvalue(L, value);
  if (lua_rawget(L, -2) != LUA_TNIL) return;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_newtable(L);
  int hidden = lua_gettop(L);
  lua_pushcfunction(L, loaders_pack);
  lua_pushvalue(L, value);
  if (lua_type(L, key) == LUA_TSTRING)
    lua_pushvalue(L, key);
  else
    lua_pushnil(L);
  lua_pushvalue(L, hidden);
  int status = lua_pcall(L, 3, 1, 0);
  spawn_copy_fields(L, hidden, hidden - 1);
  if (status == LUA_OK) return;
  if (lua_type(L, -1) != LUA_TSTRING || raise_is_out_of_memory(L)) lua_error(L);
  lua_pushvalue(L, key);
  lua_insert(L, -2);
  lua_rawset(L, refused);
  lua_pushboolean(L, false);
}

/* Whether the searcher on top of the stack is one that a lane gets in another way: Lua's, which
 * refer to `package`; Tram's; or that of LuaRocks. */
static bool loaders_is_provided(lua_State *L, int package, int searchers) {
  int value = lua_gettop(L);
  lua_Debug info;
  lua_pushvalue(L, value);
  lua_getinfo(L, ">S", &info);
  bool is_provided =
      strcmp(info.source, SCRIPT_CHUNK_NAME) == 0 || lua_tocfunction(L, value) == loaders_explain;
  if (lua_iscfunction(L, value)) {
    compat_push_environment(L, value);
    is_provided |= lua_rawequal(L, -1, package) ||
                   (lua_getupvalue(L, value, 2) && lua_rawequal(L, -1, searchers));
  }
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "luarocks.loader") == LUA_TTABLE) lua_getfield(L, -1, "luarocks_loader");
  is_provided |= lua_rawequal(L, -1, value);
  lua_settop(L, value);
  return is_provided;
}

static int loaders_add_field(lua_State *L, int description, const char *name) {
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_setfield(L, description, name);
  return lua_gettop(L);
}

void loaders_describe(lua_State *L, int package) {
  luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
  lua_createtable(L, 0, 3);
  int description = lua_gettop(L), refused = loaders_add_field(L, description, "refused");
  int preload = loaders_add_field(L, description, "preload");
  int searchers = loaders_add_field(L, description, "searchers");
  int own = searchers + 1, key = own + 1;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  for (lua_pushnil(L); lua_next(L, own); lua_settop(L, key)) {
    if (lua_type(L, key) != LUA_TSTRING || !lua_isfunction(L, -1)) continue;
    loaders_push_entry(L, refused);
    if (lua_toboolean(L, -1)) lua_setfield(L, preload, lua_tostring(L, key));
  }
  lua_settop(L, searchers);
  bool has_searchers = lua_getfield(L, package, LOADERS_SEARCHERS) == LUA_TTABLE;
  for (int i = 1; has_searchers; i++, lua_settop(L, own)) {
    lua_pushinteger(L, i);
    if (lua_rawgeti(L, own, i) == LUA_TNIL) break;
    if (lua_isfunction(L, -1) && !loaders_is_provided(L, package, own))
      loaders_push_entry(L, refused);
    else
      lua_pushboolean(L, false);
    lua_rawseti(L, searchers, i);
  }
  lua_settop(L, description);
}
