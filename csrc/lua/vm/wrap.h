/* Wrappers, which let C functions make tail calls (see script.h) on LuaJIT.
 *
 * There a C function cannot call anything that yields. So each one that scripts can reach is inside
 * a Lua function, which has the trampoline. On other Luas, a function is its own wrapper. */
#ifndef TRAM_LUA_VM_WRAP_H
#define TRAM_LUA_VM_WRAP_H

#include "compat.h"

/* The name of the upvalue that holds what a wrapper wraps, by which a wrapper is known. */
#define WRAP_UPVALUE "tram_wrapped"

/* Pushes the state's one wrapper for `function`. `name` is for its errors. */
INTERNAL void wrap_push(lua_State *L, lua_CFunction function, const char *name);

/* Replaces the C closure on top of the stack with a new wrapper. */
INTERNAL void wrap_closure(lua_State *L);

/* Wraps each C function in the table on top of the stack. None may have upvalues. */
INTERNAL void wrap_fields(lua_State *L);

/* Makes the function on top of the stack the wrapper for `function`, from now on. */
INTERNAL void wrap_replace(lua_State *L, lua_CFunction function);

/* Says that the function on top of the stack does what `function` does, and may cross as that. */
INTERNAL void wrap_note_equivalent(lua_State *L, lua_CFunction function);

/* ---- These cannot raise. ---- */

INTERNAL bool wrap_test(lua_State *L, int index);

/* If the value at `index` is a wrapper, or a copy that LuaLanes made, pushes the state's own. */
INTERNAL bool wrap_push_original(lua_State *L, int index);

/* What the value at `index` wraps or is equivalent to, or the C function that it is; or NULL. */
INTERNAL lua_CFunction wrap_to_cfunction(lua_State *L, int index);

/* The name under which the C function at `index` was wrapped, or NULL. */
INTERNAL const char *wrap_name(lua_State *L, int index);

#endif
