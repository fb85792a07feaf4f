/* What a metatable does for a shared or a frozen table, and the calls that get and set it.
 *
 * Another lane may give a table a metatable at any time, so every handle has every metamethod. Each
 * hands over to table.lua, from where the table's own can yield. */
#ifndef TRAM_LUA_OBJECTS_TABLE_EVENTS_H
#define TRAM_LUA_OBJECTS_TABLE_EVENTS_H

#include "../vm/state.h"

/* Adds to the module on top of the stack, and to the handles of both kinds. */
INTERNAL void events_open(lua_State *L);

INTERNAL void events_load(lua_State *L, struct state *state);

/* The first step of __index, __newindex and __len. A state that uses no table is spared the time
 * that it takes to set up their FFI path. */
INLINE void events_prepare(lua_State *L) {
  if (COMPAT_LUAJIT && unlikely(state_of(L)->tables_await_ffi)) events_load(L, state_of(L));
}

/* As a C function's last step: gives its arguments to table.lua's function of that name. */
INTERNAL int events_call(lua_State *L, const char *name, bool trampolined);

/* As the last step of reading the absent key at index 2 from the table at 1. The keeper of its
 * metatable (see metatable.h) is on top of the stack. */
INTERNAL int events_index(lua_State *L, bool trampolined);

#endif
