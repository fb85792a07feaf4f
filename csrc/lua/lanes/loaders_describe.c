#include "loaders_describe.h"

#include "../../data/var.h"
#include "../../os/library.h"
#include "../transfer/encode.h"
#include "../transfer/handle.h"
#include "../transfer/names.h"
#include "../vm/context.h"
#include "../vm/script.h"
#include "loaders.h"
#include "map_function.h"
#include "spawn.h"

/* A loader whose copy has this many bytes is not copied again. */
enum { LOADERS_LARGE = 64 * 1024 };

static char
    loaders_cache_key; /* in the registry: from functions that are copied once to their vars */

/* Pushes the table that is under a key of the registry, or a new one and returns false. */
static bool loaders_push_table(lua_State *L, const char *key) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TTABLE) return true;
  lua_pop(L, 1);
  lua_newtable(L);
  return false;
}

/* Whether the value on top of the stack is `require` or a searcher of Lua's: a C function that
 * refers to `package`. If so, sees that it has a name. */
static bool loaders_admit_standard(lua_State *L) {
  int value = lua_gettop(L);
  if (!lua_tocfunction(L, value)) return false;
  compat_push_environment(L, value);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  bool is_standard = lua_getfield(L, -1, "package") == LUA_TTABLE && lua_rawequal(L, -1, value + 1);
  names_push_index(L, false);
  if (is_standard && names_find(L, lua_gettop(L), value, &(struct name){0}) != NAME_FOUND) {
    lua_pushvalue(L, value);
    loaders_name_standard(L);
    names_push_index(L, true);
  }
  lua_settop(L, value);
  return is_standard;
}

/* The same for all that the function or table on top of the stack holds, at any depth. */
static void loaders_admit_all_standard(lua_State *L) {
  int value = lua_gettop(L);
  map_function_push_parts(L, value);
  lua_pushvalue(L, value);
  lua_pushboolean(L, true);
  lua_rawset(L, value + 1);
  for (lua_pushnil(L); lua_next(L, value + 1); lua_settop(L, value + 2)) {
    for (int n = 1; lua_isfunction(L, value + 2) && lua_getupvalue(L, value + 2, n);
         n++, lua_pop(L, 1))
      loaders_admit_standard(L);
    if (!lua_istable(L, value + 2)) continue;
    for (lua_pushnil(L); lua_next(L, value + 2); lua_pop(L, 1)) loaders_admit_standard(L);
  }
  lua_settop(L, value);
}

/* Lets the value on top of the stack cross by its address, if it is a bare C function that has no
 * name. A program that is linked into one file keeps the loaders of its C modules so. */
static void loaders_admit(lua_State *L) {
  int value = lua_gettop(L);
  if (lua_iscfunction(L, value) && !loaders_admit_standard(L) && !lua_getupvalue(L, value, 1)) {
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

static bool loaders_is_empty(lua_State *L, int table) {
  lua_pushnil(L);
  return !lua_next(L, table) || (lua_pop(L, 2), false);
}

/* (function, module or nil, a table for the modules that it hides): the function's var. */
static int loaders_pack(lua_State *L) {
  luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_CFunction function = lua_tocfunction(L, PACKING_FUNCTION);
  lua_pushvalue(L, PACKING_FUNCTION);
  if (lua_isnil(L, PACKING_MODULE)) loaders_admit_all_standard(L);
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
  value_t copy = transfer_encode(L, function ? list : PACKING_FUNCTION, noun, 0);
  bool is_large = value_weight(copy) >= LOADERS_LARGE;
  handle_adopt(L, var_new(tx, copy));
  if (!is_constant &&
      !(is_large && !lua_isnil(L, PACKING_MODULE) && loaders_is_empty(L, PACKING_HIDDEN)))
    return 1;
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
 * table at `refused`, and pushes false. It may push other values first. A Lua function that holds
 * its module ready-made is noted in the table at `holders`, unless that is 0. */
static void loaders_push_entry(lua_State *L, int refused, int holders) {
  int value = lua_gettop(L), key = value - 1;
  lua_CFunction function = lua_tocfunction(L, value);
  if (function && !lua_getupvalue(L, value, 1)) {
    lua_pushlightuserdata(L, (void *)(uintptr_t)function);
    return;
  }
  if (loaders_is_stand_in(function)) return;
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
  if (status == LUA_OK && holders && !function && !loaders_is_empty(L, hidden)) {
    lua_pushvalue(L, value);
    lua_setfield(L, holders, lua_tostring(L, key));
  }
  if (status == LUA_OK) return;
  if (lua_type(L, -1) != LUA_TSTRING || raise_is_out_of_memory(L)) lua_error(L);
  lua_pushvalue(L, key);
  lua_insert(L, -2);
  lua_rawset(L, refused);
  lua_pushboolean(L, false);
}

/* (loaders by module): their var. */
static int loaders_pack_group(lua_State *L) {
  tram_tx *tx = context_tx(L);
  handle_new(L, &var_type);
  handle_adopt(L, var_new(tx, transfer_encode(L, 1, "loader in package.preload", 0)));
  return 1;
}

/* Ready-made modules may hold each other, and then neither could be loaded first. So their loaders
 * go in one message, in which none of them has a name; or, failing that, keep their own entries. */
static void loaders_group(lua_State *L, int holders, int preload) {
  int loaded = lua_gettop(L) + 1, hidden = loaded + 1, count = 0;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_newtable(L);
  for (lua_pushnil(L); lua_next(L, holders); lua_pop(L, 1), count++) {
    lua_getfield(L, loaded, lua_tostring(L, -2));
    lua_setfield(L, hidden, lua_tostring(L, -3));
  }
  if (count > 1) {
    lua_pushcfunction(L, loaders_pack_group);
    lua_pushvalue(L, holders);
    for (lua_pushnil(L); lua_next(L, hidden); lua_pop(L, 1)) {
      lua_pushvalue(L, -2);
      lua_pushnil(L);
      lua_rawset(L, loaded);
    }
    int status = lua_pcall(L, 1, 1, 0);
    spawn_copy_fields(L, hidden, loaded);
    if (status != LUA_OK && (lua_type(L, -1) != LUA_TSTRING || raise_is_out_of_memory(L)))
      lua_error(L);
    for (lua_pushnil(L); status == LUA_OK && lua_next(L, holders); lua_pop(L, 1)) {
      lua_pushvalue(L, hidden + 1);
      lua_setfield(L, preload, lua_tostring(L, -3));
    }
  }
  lua_settop(L, loaded - 1);
}

/* Whether the searcher on top of the stack is one that a lane gets in another way: Lua's, which
 * refer to `package`; Tram's; or that of LuaRocks. */
static bool loaders_is_provided(lua_State *L, int package) {
  int value = lua_gettop(L);
  lua_Debug info;
  lua_pushvalue(L, value);
  lua_getinfo(L, ">S", &info);
  bool is_provided =
      strcmp(info.source, SCRIPT_CHUNK_NAME) == 0 || lua_tocfunction(L, value) == loaders_explain;
  if (lua_iscfunction(L, value)) {
    compat_push_environment(L, value);
    is_provided |= lua_rawequal(L, -1, package);
  }
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "luarocks.loader") == LUA_TTABLE) lua_getfield(L, -1, "luarocks_loader");
  is_provided |= lua_rawequal(L, -1, value);
  lua_settop(L, value);
  return is_provided;
}

SCRIPT_SOURCE(tram_neovim_source, "csrc/lua/lanes/neovim.lua");

/* Replaces the searcher on top of the stack, if it is Neovim's. */
static void loaders_translate(lua_State *L) {
  lua_Debug info;
  lua_pushvalue(L, -1);
  lua_getinfo(L, ">S", &info);
  if (!strstr(info.source, "vim/_init_packages") && !strstr(info.source, "vim/loader")) return;
  lua_pop(L, 1);
  script_compile(L, tram_neovim_source);
  lua_call(L, 0, 1);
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
  int holders = searchers + 1, own = holders + 1, key = own + 1;
  lua_newtable(L);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  for (lua_pushnil(L); lua_next(L, own); lua_settop(L, key)) {
    if (lua_type(L, key) != LUA_TSTRING || !lua_isfunction(L, -1)) continue;
    loaders_push_entry(L, refused, holders);
    if (lua_toboolean(L, -1)) lua_setfield(L, preload, lua_tostring(L, key));
  }
  lua_settop(L, holders);
  loaders_group(L, holders, preload);
  bool has_searchers = lua_getfield(L, package, LOADERS_SEARCHERS) == LUA_TTABLE;
  for (int i = 1; has_searchers; i++, lua_settop(L, own)) {
    lua_pushinteger(L, i);
    if (lua_rawgeti(L, own, i) == LUA_TNIL) break;
    if (lua_isfunction(L, -1) && !loaders_is_provided(L, package)) {
      loaders_translate(L);
      loaders_push_entry(L, refused, 0);
    } else {
      lua_pushboolean(L, false);
    }
    lua_rawseti(L, searchers, i);
  }
  lua_pushglobaltable(L);
  lua_pushliteral(L, "require");
  if (lua_rawget(L, -2) == LUA_TFUNCTION && !lua_iscfunction(L, -1)) {
    for (int n = 1; lua_getupvalue(L, -1, n); n++, lua_pop(L, 1)) loaders_admit_standard(L);
    lua_pushliteral(L, "own 'require', which is a global; pass it in the option 'globals'");
    lua_rawseti(L, refused, 0);
  }
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, LOADERS_STANDARD) != LUA_TNIL) {
    lua_pushboolean(L, true);
    lua_setfield(L, description, "names_standard");
  }
  lua_settop(L, description);
}
