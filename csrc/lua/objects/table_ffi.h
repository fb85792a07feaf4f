/* On LuaJIT, the C half of metamethods that its compiler can see through; table_ffi.lua is the
 * other. They are set up with table.lua, if the state's `tables_await_ffi` says so. */
#ifndef TRAM_LUA_OBJECTS_TABLE_FFI_H
#define TRAM_LUA_OBJECTS_TABLE_FFI_H

#include "../vm/compat.h"

/* Adds to the script's `native`, which is on top of the stack. */
INTERNAL void table_ffi_open(lua_State *L);

#endif
