#include "handle.h"

#include "../../data/growth.h"
#include "../vm/raise.h"
#include "../vm/wrap.h"
#include "gc_pacing.h"

#include <string.h>

/* Its address is also the registry's key for the table from objects to their handles. That table
 * has weak values; it makes an object one table key, however it reached this state. */
INTERNAL_DEFINE char handle_mark;

void handle_finalize(struct handle *handle) {
  if (!handle || !handle->object) return;
  struct shared *object = handle->object;
  handle->object = NULL;
  reclaim_shared(object);
}

static int handle_gc(lua_State *L) {
  handle_finalize(handle_test(L, 1));
  return 0;
}

/* A handle that a finalizer brought back has left the table, so an object can have two. */
static int handle_eq(lua_State *L) {
  const struct handle *a = handle_test(L, 1), *b = handle_test(L, 2);
  lua_pushboolean(L, a && b && a->object && a->object == b->object);
  return 1;
}

static int handle_tostring(lua_State *L) {
  const struct handle *handle = handle_test(L, 1);
  luaL_argcheck(L, handle, 1, "Tram object expected");
  if (handle->object)
    lua_pushfstring(L, "tram.%s: %p", handle->object->type->name, (void *)handle->object);
  else
    lua_pushliteral(L, "tram: finalized object");
  return 1;
}

void handle_open(lua_State *L) {
  lua_newtable(L);
  lua_createtable(L, 0, 1);
  lua_pushliteral(L, "v");
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, -2);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &handle_mark);
}

void handle_close(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &handle_mark) == LUA_TTABLE)
    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) handle_finalize(handle_test(L, -1));
  lua_pop(L, 1);
  lua_pushnil(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &handle_mark);
}

static void handle_push_table(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &handle_mark) != LUA_TTABLE)
    luaL_error(L, "cannot use Tram's objects: this Lua state is closing");
}

static char handle_kinds_key; /* in the registry */

void handle_push_kinds(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &handle_kinds_key) == LUA_TTABLE) return;
  lua_pop(L, 1);
  lua_createtable(L, 0, 16);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &handle_kinds_key);
}

void handle_add_kind(lua_State *L) {
  handle_push_kinds(L);
  lua_getfield(L, -2, "__name");
  lua_pushvalue(L, -3);
  lua_rawset(L, -3);
  lua_pop(L, 1);
}

void handle_define(lua_State *L, const struct shared_type *type, const luaL_Reg *methods) {
  static const luaL_Reg common[] = {
      {"__gc", handle_gc}, {"__eq", handle_eq}, {"__tostring", handle_tostring}, {NULL, NULL}};
  lua_createtable(L, 0, 8);
  luaL_setfuncs(L, common, 0);
  lua_pushfstring(L, "tram.%s", type->name);
  lua_setfield(L, -2, "__name");
  lua_createtable(L, 0, 8);
  lua_pushvalue(L, -1);
  lua_setfield(L, -3, "__index");
  for (; methods->name; methods++) {
    wrap_push(L, methods->func, methods->name);
    lua_setfield(L, strncmp(methods->name, "__", 2) == 0 ? -3 : -2, methods->name);
  }
  lua_pop(L, 1);
  handle_add_kind(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, type);
}

struct handle *handle_new(lua_State *L, const struct shared_type *type) {
  if (unlikely(fork_is_cut_off)) raise_status(L, TRAM_EFORKED);
  handle_push_table(L);
  lua_pop(L, 1);
  struct handle *handle = lua_newuserdata(L, sizeof *handle);
  *handle = (struct handle){.mark = &handle_mark, .state = state_of(L)};
  lua_rawgetp(L, LUA_REGISTRYINDEX, type);
  lua_setmetatable(L, -2);
  return handle;
}

static void handle_bind(lua_State *L, struct shared *object) {
  ((struct handle *)lua_touserdata(L, -1))->object = object;
  handle_push_table(L);
  lua_pushvalue(L, -2);
  lua_rawsetp(L, -2, object);
  lua_pop(L, 1);
}

void handle_adopt(lua_State *L, void *object) {
  if (!object) raise_status(L, TRAM_ENOMEM);
  handle_bind(L, object);
  /* Lua finalizes handles more slowly than a loop can make them, so even a small one counts. */
  if (tx_of_thread) growth_add(tx_of_thread, shared_weight(object) + GROWTH_UNIT / 2);
  gc_pace(L, state_of(L));
}

bool handle_push_known(lua_State *L, struct shared *object) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &handle_mark) == LUA_TTABLE) {
    lua_rawgetp(L, -1, object);
    lua_replace(L, -2);
    const struct handle *known = lua_touserdata(L, -1);
    if (known && known->object == object) return true;
  }
  lua_pop(L, 1);
  return false;
}

void handle_push(lua_State *L, struct shared *object) {
  luaL_checkstack(L, 3, NULL);
  if (handle_push_known(L, object)) return;
  handle_new(L, object->type);
  shared_retain(object);
  handle_bind(L, object);
  gc_pace(L, state_of(L));
}

const char *handle_type_name(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  return handle && handle->object ? handle->object->type->name : luaL_typename(L, index);
}

COLD void handle_refuse(lua_State *L, int index, const struct shared_type *type) {
  const struct handle *handle = handle_test(L, index);
  if (handle && !handle->object) raise_status(L, STATUS_FINALIZED);
  const char *found = handle_type_name(L, index);
  if (handle && strcmp(found, type->name) == 0)
    luaL_argerror(L, index, lua_pushfstring(L, "local %s expected, got a remote one", found));
  if (strcmp(found, type->name) == 0)
    luaL_argerror(L, index, lua_pushfstring(L, "shared %s expected, got a plain one", found));
  luaL_argerror(L, index, lua_pushfstring(L, "%s expected, got %s", type->name, found));
  abort(); /* luaL_argerror does not return, but is not declared so */
}

struct shared *handle_check_any(lua_State *L, int index) {
  static const struct shared_type any = {.name = "Tram object"};
  const struct handle *handle = handle_test(L, index);
  if (!handle || !handle->object || !handle->object->type->observe) handle_refuse(L, index, &any);
  return handle->object;
}
