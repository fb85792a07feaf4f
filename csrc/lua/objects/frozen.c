#include "frozen.h"

#include "../call/call.h"
#include "table_events.h"
#include "table_import.h"
#include "table_key.h"

int lfrozen_freeze(lua_State *L) {
  if (lua_istable(L, 1)) return import_argument(L, IMPORT_FROZEN);
  lua_settop(L, 1);
  if (lfrozen_test(L, 1)) return slice_return(L, 1);
  handle_check(L, 1, &table_type);
  return events_call(L, "freeze", false);
}

static int lfrozen_decode(lua_State *L) {
  transfer_push(L, (uintptr_t)lua_touserdata(L, 1));
  return 1;
}

/* No attempt keeps the value alive, so this does, in case a finalizer lets go of its table. */
static NOINLINE void lfrozen_push_counted(lua_State *L, value_t value) {
  if (value_is_object(value) && handle_push_known(L, value_shared(value))) return;
  lua_pushcfunction(L, lfrozen_decode);
  lua_pushlightuserdata(L, value_shared(value));
  value_retain(value);
  int status = lua_pcall(L, 1, 1, 0);
  value_release(value);
  if (status != LUA_OK) lua_error(L);
}

/* Only LuaJIT runs its collector before it has copied a string. */
INLINE void lfrozen_push_inline(lua_State *L, value_t value) {
  if (transfer_push_simple(L, value)) return;
  if (value_kind(value) != KIND_STRING || (COMPAT_LUAJIT && value_is_counted(value)))
    return lfrozen_push_counted(L, value);
  char scratch[SHORT_STRING_MAX];
  size_t size;
  const char *bytes = value_string(value, scratch, &size);
  lua_pushlstring(L, bytes, size);
}

void lfrozen_push(lua_State *L, value_t value) { lfrozen_push_inline(L, value); }

INLINE value_t lfrozen_field(lua_State *L, struct frozen *frozen) {
  struct key key;
  return ltable_key(L, 2, &key) ? frozen_get(frozen, &key) : VALUE_NIL;
}

void lfrozen_push_field(lua_State *L) { lfrozen_push(L, lfrozen_field(L, lfrozen_test(L, 1))); }

/* slice_return, without looking the state up. */
INLINE int lfrozen_return(lua_State *L, const struct handle *self) {
  return likely(self->state && !self->state->slice.is_task) ? 1 : slice_return(L, 1);
}

static int lfrozen_get(lua_State *L) {
  events_prepare(L);
  const struct handle *self = handle_check(L, 1, &frozen_type);
  struct frozen *frozen = (struct frozen *)self->object;
  value_t value = lfrozen_field(L, frozen);
  if (unlikely(value == VALUE_NIL) && frozen_metatable(frozen) != VALUE_NIL) {
    lfrozen_push(L, frozen_metatable(frozen));
    return events_index(L, false);
  }
  lfrozen_push_inline(L, value);
  return lfrozen_return(L, self);
}

int lfrozen_refuse_change(lua_State *L) {
  return luaL_error(L, "attempt to change a frozen table");
}

static int lfrozen_border(lua_State *L) {
  events_prepare(L);
  const struct handle *self = handle_check(L, 1, &frozen_type);
  struct frozen *frozen = (struct frozen *)self->object;
  if (frozen_metatable(frozen) != VALUE_NIL) return events_call(L, "__len", false);
  lua_pushinteger(L, (lua_Integer)frozen->shape->list_size);
  return lfrozen_return(L, self);
}

int lfrozen_pair(lua_State *L) {
  size_t place = (size_t)lua_tointeger(L, 2);
  struct frozen *frozen = (struct frozen *)handle_check(L, 1, &frozen_type)->object;
  if (place >= shape_size(frozen->shape)) {
    lua_pushnil(L);
    return slice_return(L, 1);
  }
  lfrozen_push(L, shape_key(frozen->shape, place));
  frozen = (struct frozen *)handle_check(L, 1, &frozen_type)->object;
  lfrozen_push(L, frozen_at(frozen, place));
  return slice_return(L, 2);
}

void lfrozen_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"__index", lfrozen_get},
                                     {"__newindex", lfrozen_refuse_change},
                                     {"__len", lfrozen_border},
                                     {NULL, NULL}};
  static const luaL_Reg functions[] = {{"freeze", lfrozen_freeze}, {NULL, NULL}};
  compat_keep_cfunction(L, lfrozen_decode);
  handle_define(L, &frozen_type, methods);
  luaL_setfuncs(L, functions, 0);
}
