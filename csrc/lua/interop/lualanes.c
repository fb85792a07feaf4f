/* LuaLanes copies a userdata that has a __lanesclone: it makes a blank one in the receiver, copies
 * the user values, and calls that metamethod with the two addresses. The call is made in the
 * sender, except that for a copy out of a linda it is made in the receiver. Every copy of a handle
 * counts one reference.
 *
 * A linda's contents live in a "keeper" state, where a userdata has no metatable and a C function
 * is only a name. But a table keeps its metatable there, and a Lua function runs. So a handle's
 * user value is a guard: a table that points back to the handle, and whose __gc is written in Lua.
 * LuaJIT finalizes no table. There the guard holds a token: one of LuaLanes' "deep" userdata, which
 * it does finalize in a keeper. The token counts a reference in place of the keeper's copy.
 *
 * Metatables and C functions cross by the names in a table that LuaLanes has in each state. It may
 * make that table after Tram has loaded, and tells nobody. So Tram also enters its names when
 * LuaLanes first copies a handle or starts a lane. A Lua function is always copied, with its
 * upvalues, and on LuaJIT that is what Tram's are (see vm/wrap.h). So those get names too. */
#include "lualanes.h"

#include "../../include/tram_lua.h"
#include "../../os/copies.h"
#include "../../os/library.h"
#include "../lanes/coroutine.h"
#include "../transfer/handle.h"
#include "../vm/script.h"
#include "../vm/wrap.h"

#include <string.h>

/* Registry keys. The first also marks a table of names that has Tram's. */
static char lualanes_module_key, lualanes_guard_key;

static bool lualanes_is_string(lua_State *L, int index, const char *text) {
  return lua_type(L, index) == LUA_TSTRING && strcmp(lua_tostring(L, index), text) == 0;
}

/* One of LuaLanes' constants, which on LuaJIT it cuts to fit a light userdata. */
static void *lualanes_key(uint64_t key) {
  return (void *)(uintptr_t)(COMPAT_LUAJIT ? key & ((UINT64_C(1) << 47) - 1) : key);
}

/* ---- Names ---- */

/* Pushes LuaLanes' table of names, if this state has one. lanes.register would not do: a lane need
 * not have loaded LuaLanes, and it gives a value only one name. */
static bool lualanes_push_names(lua_State *L) {
  static const uint64_t keys[] = {0x5051ed67ee7b51a1 /* 3.17 */, 0xbf1fc5cf3c6dd47b /* 4 */};
  for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
    if (lua_rawgetp(L, LUA_REGISTRYINDEX, lualanes_key(keys[i])) == LUA_TTABLE) return true;
    lua_pop(L, 1);
  }
  return false;
}

static void lualanes_send_as(lua_State *L, int names, int value, const char *name) {
  lua_pushvalue(L, value);
  lua_pushstring(L, name);
  lua_rawset(L, names);
}

/* The upvalues of ffi.lua's methods are cdata, which LuaLanes refuses. This puts the one on top of
 * the stack in a box that arrives as nil, so that a copy of the method takes the ordinary path. */
static void lualanes_box_cdata(lua_State *L, bool is_function) {
  static const char source[] = "local box = ...\n"
                               "return function(thread, ...)\n"
                               "  return box and box[1](thread[1], ...) or 0 / 0\n"
                               "end";
  if (is_function && luaL_loadbuffer(L, source, strlen(source), "=tram.lualanes")) lua_error(L);
  lua_createtable(L, 1, 0);
  lua_pushvalue(L, is_function ? -3 : -2);
  lua_rawseti(L, -2, 1);
  lua_createtable(L, 0, 1);
  lua_pushboolean(L, true);
  lua_setfield(L, -2, "__lanesignore");
  lua_setmetatable(L, -2);
  if (is_function) lua_call(L, 1, 1);
}

/* The value is sent under this name from now on. Its earlier names are still understood. Of a
 * wrapper, the name goes to the C function inside, and what it has of the base library is sent as
 * the receiver's. */
static void lualanes_name(lua_State *L, int names, int value, const char *name) {
  if (lua_istable(L, value) || lua_iscfunction(L, value)) {
    lualanes_send_as(L, names, value, name);
    lua_pushvalue(L, value);
    lua_setfield(L, names, name);
    return;
  }
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  int inner = lua_gettop(L) + 1;
  const char *upvalue;
  for (int n = 1; (upvalue = lua_getupvalue(L, value, n)); n++, lua_settop(L, inner - 1)) {
    if (lua_iscfunction(L, inner) && strcmp(upvalue, WRAP_UPVALUE) != 0) {
      lualanes_send_as(L, names, inner, upvalue);
    } else if (lua_isfunction(L, inner) && !lua_rawequal(L, inner, value)) {
      lualanes_name(L, names, inner, name);
    } else if (strcmp(luaL_typename(L, inner), "cdata") == 0) {
      lualanes_box_cdata(L, strcmp(upvalue, "fast") == 0);
      lua_setupvalue(L, value, n);
    }
  }
}

static bool lualanes_is_native(lua_State *L, int index) {
  return lua_iscfunction(L, index) || wrap_to_cfunction(L, index);
}

/* Names a table and its C functions, in LuaLanes' manner. */
static void lualanes_name_table(lua_State *L, int names, int table, const char *name) {
  lualanes_name(L, names, table, name);
  int key = lua_gettop(L) + 1, value = key + 1;
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key))
    if (lua_type(L, key) == LUA_TSTRING && lualanes_is_native(L, value))
      lualanes_name(L, names, value, lua_pushfstring(L, "%s/%s", name, lua_tostring(L, key)));
}

/* Lua's coroutine.resume and coroutine.wrap, and Tram's in their place, all go by the standard
 * names. What arrives under those is whatever the receiver's library has. */
static void lualanes_name_coroutines(lua_State *L, int names, int originals) {
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, LUA_COLIBNAME) != LUA_TTABLE) return;
  int library = lua_gettop(L), key = library + 1, original = key + 1;
  for (lua_pushnil(L); lua_next(L, originals); lua_settop(L, key)) {
    const char *name = lua_pushfstring(L, LUA_COLIBNAME "/%s", lua_tostring(L, key));
    lua_getfield(L, library, lua_tostring(L, key));
    if (!lua_iscfunction(L, original) || !lualanes_is_native(L, -1)) continue;
    lualanes_name(L, names, original, name);
    lualanes_name(L, names, lua_gettop(L), name);
    lua_setfield(L, names, name); /* with its wrapper, since Lua's own arrives without one */
  }
}

/* The coroutine functions that Tram replaced are listed among the kinds of handles. */
static void lualanes_name_kinds(lua_State *L, int names) {
  handle_push_kinds(L);
  int name = lua_gettop(L) + 1, metatable = name + 1, methods = name + 2;
  for (lua_pushnil(L); lua_next(L, name - 1); lua_settop(L, name)) {
    lua_pushliteral(L, "__index");
    lua_rawget(L, metatable);
    if (lualanes_is_string(L, name, "tram.coroutine")) {
      lualanes_name_coroutines(L, names, methods);
      continue;
    }
    lualanes_name_table(L, names, metatable, lua_tostring(L, name));
    if (lua_istable(L, methods))
      lualanes_name_table(L, names, methods,
                          lua_pushfstring(L, "%s/__index", lua_tostring(L, name)));
  }
}

/* Of the C function on top of the stack. */
static const void *lualanes_code(lua_State *L) {
  return (const void *)(uintptr_t)lua_tocfunction(L, -1);
}

/* LuaLanes 3 does not join its threads, so closing the state that loaded it can unmap code that one
 * is still running. Every Tram lane that uses LuaLanes ends with such a close. */
static void lualanes_keep_loaded(lua_State *L) {
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "lanes.core") != LUA_TTABLE) return;
  lua_getfield(L, -1, "linda");
  library_pin(lualanes_code(L));
}

/* Returns whether LuaLanes is set up in this state, and so now has Tram's names. */
static bool lualanes_register(lua_State *L) {
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  if (!lualanes_push_names(L)) return false;
  int names = lua_gettop(L);
  if (lua_rawgetp(L, names, &lualanes_module_key) == LUA_TNIL) {
    lualanes_keep_loaded(L);
    coroutine_install(L); /* were it left until later, its functions would have no names */
    lua_rawgetp(L, LUA_REGISTRYINDEX, &lualanes_module_key);
    /* The first is what a sender uses if LuaLanes found Tram loaded, until it has come here. */
    lualanes_name_table(L, names, lua_gettop(L), "package/loaded/tram");
    lualanes_name_table(L, names, lua_gettop(L), "tram");
    lualanes_name_kinds(L, names);
    lua_pushboolean(L, true);
    lua_rawsetp(L, names, &lualanes_module_key);
  }
  lua_settop(L, names - 1);
  return true;
}

/* ---- Tokens ---- */

/* What LuaLanes 3.17 asks of a deep userdata, in its deep.h. */
enum lualanes_request { LUALANES_NEW, LUALANES_DELETE, LUALANES_METATABLE, LUALANES_MODULE };
typedef void *lualanes_server(lua_State *L, enum lualanes_request request);
typedef int lualanes_maker(lua_State *L, lualanes_server *server, int user_values);

struct lualanes_token {
  void *version;
  lualanes_server *server;
  int proxies;
  struct handle handle; /* the rest is ours */
};

/* The handle to copy, or the token to delete, is on top of the stack. */
static void *lualanes_serve_token(lua_State *L, enum lualanes_request request) {
  struct lualanes_token *token = NULL;
  if (request == LUALANES_NEW && (token = malloc(sizeof *token))) {
    *token = (struct lualanes_token){.version = lualanes_key(0xb4b0119c10642b29),
                                     .handle = *(struct handle *)lua_touserdata(L, -1)};
    if (token->handle.object) shared_retain(token->handle.object);
  } else if (request == LUALANES_DELETE) {
    struct lualanes_token *dead = lua_touserdata(L, -1);
    handle_finalize(&dead->handle);
    free(dead);
  } else if (request == LUALANES_METATABLE) {
    lua_newtable(L);
  }
  return token;
}

/* Pushes a token for a handle, or nil if `caller` is of a LuaLanes that cannot make one. */
static void lualanes_push_token(lua_State *L, lua_Debug *caller, int handle) {
  static lualanes_maker *_Atomic known;
  lualanes_maker *make = known;
  if (!make) {
    lua_getinfo(L, "f", caller);
    make = (lualanes_maker *)library_find(lualanes_code(L), "luaG_newdeepuserdata");
    lua_pop(L, 1);
    if (!make) {
      lua_pushnil(L);
      return;
    }
    known = make;
  }
  lua_pushvalue(L, handle);
  make(L, lualanes_serve_token, 0);
  lua_remove(L, -2);
}

/* ---- Guards ---- */

/* In a keeper, a guard points to a closure that stands for the handle, and has it as an upvalue.
 * Anywhere else it points to the handle, which has a finalizer of its own. */
int tram_lualanes_release(lua_State *L) {
  enum { USERDATA_UPVALUE = 2 };
  if (lua_iscfunction(L, 1) && lua_getupvalue(L, 1, USERDATA_UPVALUE))
    handle_finalize(handle_test(L, -1));
  return 0;
}

/* A keeper has the package library and no other. `require` would take a lock of LuaLanes' under the
 * keeper's, and the function cannot be kept in an upvalue, which may be copied out again. */
static void lualanes_push_guard_metatable(lua_State *L) {
  static const char source[] =
      "local paths = { ..., '' }\n" /* the empty one is the program's own */
      "return { __gc = function(guard)\n"
      "  local loadlib = package and package.loadlib\n"
      "  for i = 1, loadlib and #paths or 0 do\n"
      "    local release = loadlib(paths[i], 'tram_lualanes_release')\n"
      "    if release then return release(guard[1]) end\n"
      "  end\n"
      "end }";
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &lualanes_guard_key) == LUA_TTABLE) return;
  lua_pop(L, 1);
  if (luaL_loadbuffer(L, source, strlen(source), "=tram.lualanes")) lua_error(L);
  lua_pushstring(L, copy_path(&copy_own));
  lua_call(L, 1, 1);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &lualanes_guard_key);
}

static bool lualanes_is_guarded(lua_State *L, int handle) {
  if (lua_getuservalue(L, handle) != LUA_TTABLE) return false;
  lua_rawgeti(L, -1, 1);
  return lua_rawequal(L, -1, handle);
}

/* LuaLanes does not say which handle it is about to copy, but has it on its stack. It has no frame
 * there only when it takes a lane's results, and those do not go to a keeper. */
static void lualanes_guard_callers_handles(lua_State *L, int metatable) {
  lua_Debug caller;
  if (!lua_getstack(L, 1, &caller)) return;
  int handle = lua_gettop(L) + 1;
  for (int n = 1; lua_getlocal(L, &caller, n); n++, lua_settop(L, handle - 1)) {
    if (lua_type(L, handle) != LUA_TUSERDATA || !lua_getmetatable(L, handle)) continue;
    if (!lua_rawequal(L, -1, metatable) || lualanes_is_guarded(L, handle)) continue;
    lua_createtable(L, 1, 0);
    lua_pushvalue(L, handle);
    lua_rawseti(L, -2, 1);
    if (COMPAT_LUAJIT) {
      lualanes_push_token(L, &caller, handle);
      lua_rawseti(L, -2, 2);
    } else {
      lualanes_push_guard_metatable(L);
      lua_setmetatable(L, -2);
    }
    lua_setuservalue(L, handle);
  }
}

/* ---- Copying a handle ---- */

/* The position of a full userdata in a frame, or 0. */
static int lualanes_find_local(lua_State *L, lua_Debug *frame, const void *userdata) {
  for (int n = 1; lua_getlocal(L, frame, n); n++) {
    bool found = lua_type(L, -1) == LUA_TUSERDATA && lua_touserdata(L, -1) == userdata;
    lua_pop(L, 1);
    if (found) return n;
  }
  return 0;
}

/* If this is the receiver, puts its own handle in the copy's place, so that the object stays one
 * table key. The copy is on LuaLanes' stack, and so is its table of what it has copied so far. */
static void lualanes_prefer_own_handle(lua_State *L, const struct handle *copy,
                                       const struct handle *original) {
  lua_Debug caller;
  int place = lua_getstack(L, 1, &caller) ? lualanes_find_local(L, &caller, copy) : 0;
  if (!place) return;
  handle_push(L, copy->object);
  int own = lua_gettop(L), table = own + 1;
  for (int n = 1; n < place; n++, lua_settop(L, own)) {
    lua_getlocal(L, &caller, n);
    if (!lua_istable(L, table)) continue;
    lua_rawgetp(L, table, original);
    if (lua_touserdata(L, -1) != copy) continue;
    lua_pushvalue(L, own);
    lua_rawsetp(L, table, original);
  }
  lua_setlocal(L, &caller, place);
}

/* Whether this is a linda's method, sending a handle that has a token. */
static bool lualanes_keeper_gets_token(lua_State *L, const struct handle *copy,
                                       const struct handle *original) {
  lua_Debug caller;
  if (!lua_getstack(L, 1, &caller) || lualanes_find_local(L, &caller, copy)) return false;
  int place = lualanes_find_local(L, &caller, original);
  return place && lua_getlocal(L, &caller, 1) && luaL_getmetafield(L, -1, "__metatable") &&
         lualanes_is_string(L, -1, "Linda") && lua_getlocal(L, &caller, place) &&
         lualanes_is_guarded(L, lua_gettop(L)) && lua_rawgeti(L, -2, 2) == LUA_TUSERDATA;
}

/* __lanesclone. Its arguments are the addresses of the copy and the original, and their size. */
static int lualanes_clone(lua_State *L) {
  luaL_checktype(L, 1, LUA_TLIGHTUSERDATA);
  luaL_checktype(L, 2, LUA_TLIGHTUSERDATA);
  luaL_argcheck(L, lua_tointeger(L, 3) == sizeof(struct handle), 3, "not the size of a handle");
  struct handle *copy = lua_touserdata(L, 1);
  const struct handle *original = lua_touserdata(L, 2);
  *copy = (struct handle){original->mark, original->object, NULL};
  if (!copy->object || (COMPAT_LUAJIT && lualanes_keeper_gets_token(L, copy, original))) return 0;
  shared_retain(copy->object);
  lualanes_prefer_own_handle(L, copy, original);
  return 0;
}

/* Argument 1 may be a table's front (see objects/metatable.h), which crosses as the metatable that
 * it is a copy of. The names get weak keys, so that they do not keep its class alive. */
static void lualanes_name_front(lua_State *L) {
  if (!lualanes_push_names(L)) return;
  int names = lua_gettop(L);
  if (lua_getfield(L, 1, "__metatable") == LUA_TNIL) return;
  lua_getfield(L, 1, "__name");
  lualanes_send_as(L, names, 1, lua_tostring(L, -1));
  if (lua_getmetatable(L, names)) return;
  lua_createtable(L, 0, 1);
  lua_pushliteral(L, "k");
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, names);
}

/* The __index of a handle's metatable. Being asked for __lanesclone is the only notice of a copy
 * that comes in time to give the handle a guard, which most handles never need. A LuaLanes whose
 * names were not found gets no answer, and refuses the handle. */
static int lualanes_index_metatable(lua_State *L) {
  if (!lualanes_is_string(L, 2, "__lanesclone") || !lualanes_register(L)) return 0;
  lualanes_name_front(L);
  lualanes_guard_callers_handles(L, 1);
  lua_pushcfunction(L, lualanes_clone);
  return 1;
}

static void lualanes_push_trap(lua_State *L, lua_CFunction index) {
  lua_createtable(L, 0, 1);
  lua_pushcfunction(L, index);
  lua_setfield(L, -2, "__index");
}

/* A handle's user value is not for anyone else to use. */
static void lualanes_trap_kinds(lua_State *L) {
  lualanes_push_trap(L, lualanes_index_metatable);
  handle_push_kinds(L);
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) {
    lua_pushvalue(L, -4);
    lua_setmetatable(L, -2);
  }
  lua_pop(L, 2);
}

/* ---- Noticing LuaLanes ---- */

static int lualanes_notice(lua_State *L) {
  lualanes_register(L);
  return 0;
}

/* LuaLanes hands package.preload to each new lane before all else, and first asks its metatable how
 * to copy it. The metatable that this gives it is empty, so nothing else sees a difference. */
static void lualanes_watch_preload(lua_State *L) {
  int top = lua_gettop(L);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  if (!lua_getmetatable(L, -1)) {
    lua_newtable(L);
    lualanes_push_trap(L, lualanes_notice);
    lua_setmetatable(L, -2);
    lua_setmetatable(L, -2);
  }
  lua_settop(L, top);
}

static int lualanes_notice_and_ignore(lua_State *L) {
  lualanes_register(L);
  lua_pushboolean(L, lualanes_is_string(L, 2, "__lanesignore"));
  return 1;
}

/* The beacon is the first upvalue that LuaLanes meets in a wrapper. It arrives as nil. */
static void lualanes_watch_wrappers(lua_State *L) {
  script_push_export(L, &script_trampoline, "beacon");
  lua_newtable(L);
  lualanes_push_trap(L, lualanes_notice_and_ignore);
  lua_setmetatable(L, -2);
  lua_setmetatable(L, -2);
  lua_pop(L, 1);
}

void lualanes_open(lua_State *L) {
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &lualanes_module_key);
  lualanes_trap_kinds(L);
  if (COMPAT_LUAJIT) lualanes_watch_wrappers(L);
  if (!lualanes_register(L)) lualanes_watch_preload(L);
}
