#include "store.h"

#include "../../data/table.h"
#include "../call/atomic.h"
#include "../call/remote.h"
#include "../vm/wrap.h"

/* ---- The process's own store is one shared table, from names to objects. ---- */

static _Atomic(tram_table *) lstore_names;

static void lstore_push_names(lua_State *L) {
  tram_table *names = atomic_load(&lstore_names);
  if (!names) {
    tram_table *made = table_new();
    if (!made) raise_status(L, TRAM_ENOMEM);
    if (atomic_compare_exchange_strong(&lstore_names, &names, made))
      names = made;
    else
      reclaim_shared(&made->object.shared);
  }
  handle_push(L, &names->object.shared);
}

/* Its arguments are the name, the kind, and what the kind's constructor takes. */
static int lstore_find_body(lua_State *L) {
  const char *kind = lua_tostring(L, 2);
  lstore_push_names(L);
  lua_pushvalue(L, 1);
  if (lua_gettable(L, 4) == LUA_TNIL) {
    state_push_module(L);
    lua_getfield(L, -1, kind);
    lua_pushvalue(L, 3);
    lua_call(L, 1, 1);
    lua_pushvalue(L, 1);
    lua_pushvalue(L, -2);
    lua_settable(L, 4);
  }
  const char *found = handle_type_name(L, -1);
  if (strcmp(found, kind) == 0) return 1;
  lua_pushfstring(L, "the store's '%s' is a %s, not a %s", lua_tostring(L, 1), found, kind);
  lua_replace(L, 1);
  return remote_fail(L);
}

/* Its argument is the name. */
static int lstore_delete_body(lua_State *L) {
  lstore_push_names(L);
  lua_pushvalue(L, 1);
  lua_pushboolean(L, lua_gettable(L, 2) != LUA_TNIL);
  lua_pushvalue(L, 1);
  lua_pushnil(L);
  lua_settable(L, 2);
  return 1;
}

/* ---- Stores of either sort ---- */

static struct remote *lstore_check(lua_State *L, enum remote_kind kind) {
  struct remote *self = remote_test(L, 1, kind);
  if (self) return self;
  static const char *const names[] = {"remote var", "remote queue", "remote table", "store"};
  handle_refuse(L, 1, &(struct shared_type){.name = names[kind]});
}

static void lstore_refuse_extra(lua_State *L, int count) {
  for (int i = count + 1; i <= lua_gettop(L); i++)
    luaL_argcheck(L, lua_isnil(L, i), i, "no more arguments expected");
  lua_settop(L, count);
}

/* For a method that takes a name, and `count` arguments in all. Returns whether it is remote. */
static bool lstore_begin(lua_State *L, int count) {
  enum { LONGEST_NAME = 1024 };
  const struct remote *store = lstore_check(L, REMOTE_STORE);
  luaL_checktype(L, 2, LUA_TSTRING);
  luaL_argcheck(L, lua_rawlen(L, 2) <= LONGEST_NAME, 2, "a name has at most 1024 bytes");
  lstore_refuse_extra(L, count);
  if (store->is_closed) luaL_error(L, "the store is closed");
  return store->label != VALUE_NIL;
}

static int lstore_find(lua_State *L, bool is_remote, const char *kind) {
  lua_settop(L, 3);
  lua_pushstring(L, kind);
  lua_insert(L, 3);
  if (is_remote) return remote_call(L, "find", false);
  lua_remove(L, 1);
  return atomic_call(L, lstore_find_body);
}

static int lstore_var(lua_State *L) { return lstore_find(L, lstore_begin(L, 3), "var"); }
static int lstore_table(lua_State *L) { return lstore_find(L, lstore_begin(L, 2), "table"); }

static int lstore_queue(lua_State *L) {
  bool is_remote = lstore_begin(L, 3);
  if (!lua_isnil(L, 3) && luaL_checknumber(L, 3) != HUGE_VAL) check_count(L, 3, 1, "the capacity");
  return lstore_find(L, is_remote, "queue");
}

static int lstore_delete(lua_State *L) {
  if (lstore_begin(L, 2)) return remote_call(L, "delete", false);
  lua_remove(L, 1);
  return atomic_call(L, lstore_delete_body);
}

static int lstore_close(lua_State *L) {
  struct remote *store = lstore_check(L, REMOTE_STORE);
  if (context_tx(L)->depth)
    return luaL_error(L, "store:close cannot be undone, so it cannot be inside a transaction");
  store->is_closed = true;
  return store->label == VALUE_NIL ? slice_return(L, 0) : remote_call(L, "disconnect", false);
}

static int lstore_new(lua_State *L) {
  static const char *const options[] = {"prefix", "user", "password", "timeout", "lease", NULL};
  lstore_refuse_extra(L, 2);
  if (!lua_isnil(L, 1)) luaL_checktype(L, 1, LUA_TSTRING);
  check_options(L, 2, options);
  for (int i = 0; options[i]; i++, lua_pop(L, 1))
    if (check_option(L, 2, options[i], i < 3 ? LUA_TSTRING : LUA_TNUMBER) && i >= 3 &&
        !(lua_tonumber(L, -1) > 0))
      luaL_argerror(L, 2, lua_pushfstring(L, "option '%s' must be above 0", options[i]));
  if (!lua_isnil(L, 1)) return remote_call(L, "connect", false);
  remote_push_new(L, REMOTE_STORE, NULL, 1);
  return slice_return(L, 1);
}

/* ---- Remote objects. Their methods are C functions, so that they cross as the local ones do. ----
 */

static int lstore_forward(lua_State *L, enum remote_kind kind, const char *name) {
  if (lstore_check(L, kind)->store->is_closed) return luaL_error(L, "the store is closed");
  /* In a body nothing yields, which spares the tail call. */
  bool is_in_body = !COMPAT_LUAJIT && context_tx(L)->depth;
  return is_in_body ? remote_call_in_body(L, name) : remote_call(L, name, false);
}

#define STORE_VAR_METHODS(X) X(VAR, get) X(VAR, set) X(VAR, add) X(VAR, update) X(VAR, wait_until)
#define STORE_QUEUE_METHODS(X)                                                                     \
  X(QUEUE, put)                                                                                    \
  X(QUEUE, take)                                                                                   \
  X(QUEUE, peek)                                                                                   \
  X(QUEUE, close)                                                                                  \
  X(QUEUE, drain)                                                                                  \
  X(QUEUE, put_all) X(QUEUE, take_many) X(QUEUE, discard) X(QUEUE, each) X(QUEUE, __len)
#define STORE_TABLE_METHODS(X)                                                                     \
  X(TABLE, __index) X(TABLE, __newindex) X(TABLE, __len) X(TABLE, __pairs)
#define STORE_FUNCTION(kind, name)                                                                 \
  static int lstore_##kind##_##name(lua_State *L) {                                                \
    return lstore_forward(L, REMOTE_##kind, #kind "." #name);                                      \
  }
#define STORE_ENTRY(kind, name) {#name, lstore_##kind##_##name},

STORE_VAR_METHODS(STORE_FUNCTION)
STORE_QUEUE_METHODS(STORE_FUNCTION)
STORE_TABLE_METHODS(STORE_FUNCTION)

/* Lanes that each find a name in the store have different handles for it. */
static int lstore_equal(lua_State *L) {
  lua_settop(L, 2);
  if (remote_is_among(L, 2)) return remote_call(L, "equal", false);
  lua_pushboolean(L, false);
  return 1;
}

/* As handle_define, whose __name for it would be that of the local kind. The store's metatable is
 * on top of the stack. */
static void lstore_define(lua_State *L, enum remote_kind kind, const luaL_Reg *methods) {
  lua_createtable(L, 0, 8);
  lua_getfield(L, -2, "__gc");
  lua_setfield(L, -2, "__gc");
  lua_getfield(L, -2, "__tostring");
  lua_setfield(L, -2, "__tostring");
  wrap_push(L, lstore_equal, "__eq");
  lua_setfield(L, -2, "__eq");
  lua_pushfstring(L, "remote tram.%s", remote_types[kind].name);
  lua_setfield(L, -2, "__name");
  lua_createtable(L, 0, 8);
  lua_pushvalue(L, -1);
  lua_setfield(L, -3, "__index");
  for (; methods->name; methods++) {
    wrap_push(L, methods->func, methods->name);
    lua_setfield(L, methods->name[0] == '_' ? -3 : -2, methods->name);
  }
  lua_pop(L, 1);
  handle_add_kind(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &remote_types[kind]);
}

void lstore_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"var", lstore_var},
                                     {"queue", lstore_queue},
                                     {"table", lstore_table},
                                     {"delete", lstore_delete},
                                     {"close", lstore_close},
                                     {"__close", lstore_close},
                                     {NULL, NULL}};
  static const luaL_Reg var[] = {STORE_VAR_METHODS(STORE_ENTRY){NULL, NULL}};
  static const luaL_Reg queue[] = {STORE_QUEUE_METHODS(STORE_ENTRY){NULL, NULL}};
  static const luaL_Reg table[] = {STORE_TABLE_METHODS(STORE_ENTRY){NULL, NULL}};
  handle_define(L, &remote_types[REMOTE_STORE], methods);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &remote_types[REMOTE_STORE]);
  lstore_define(L, REMOTE_VAR, var);
  lstore_define(L, REMOTE_QUEUE, queue);
  lstore_define(L, REMOTE_TABLE, table);
  lua_pop(L, 1);
  lua_pushcfunction(L, lstore_new);
  lua_setfield(L, -2, "store");
}
