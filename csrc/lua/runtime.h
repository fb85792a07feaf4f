/* The part of the module that is written in Lua: lua/tram/runtime.lua, compiled in, and loaded when
 * a state first needs it. Whatever may yield is there, since not every Lua can yield through C.
 *
 * A C function gets there by a tail call. It leaves the function and its arguments on the stack,
 * and returns them after a marker, to a trampoline in Lua that makes the call. Where a C function
 * has no trampoline above it, it calls one; on LuaJIT, it always has (see wrap.h). */
#ifndef TRAM_LUA_RUNTIME_H
#define TRAM_LUA_RUNTIME_H

#include "compat.h"

/* Of all of Tram's own Lua code. */
#define RUNTIME_CHUNK_NAME "=tram"

/* Makes the modules that are compiled in, such as tram.luv, known to `require`. */
INTERNAL void runtime_preload_modules(lua_State *L);

/* The first step of opening the module. */
INTERNAL void runtime_open(lua_State *L);

/* These push a file of lua/tram, compiled and not yet run. */
INTERNAL void runtime_push_ordered_chunk(lua_State *L);
INTERNAL void runtime_push_pool_chunk(lua_State *L);
INTERNAL void runtime_push_rocks_chunk(lua_State *L);

/* Loads the runtime if need be; may raise. Then nothing below allocates. */
INTERNAL void runtime_load(lua_State *L);

/* Pushes the runtime's function `name`, loading the runtime if need be. */
INTERNAL void runtime_push(lua_State *L, const char *name);

/* Pushes lua/tram/luajit.lua as a function, with the runtime's globals. */
INTERNAL void runtime_push_ffi_chunk(lua_State *L);

/* As a C function's last step: calls the runtime's function `name` with the values from `first` up,
 * and drops the rest. `trampolined` says that the runtime itself called this function. */
INTERNAL int runtime_tail_call(lua_State *L, const char *name, int first, bool trampolined);

/* The functions that the runtime calls, which each of these adds to the table on top of the stack.
 */
INTERNAL void atomic_open_core(lua_State *L);
INTERNAL void defer_open_core(lua_State *L);
INTERNAL void lock_open_core(lua_State *L);
INTERNAL void table_open_core(lua_State *L);
INTERNAL void ticket_open_core(lua_State *L);

/* The same for the scheduler, which is loaded only in a state that uses it. */
INTERNAL void coroutine_open_core(lua_State *L);
INTERNAL void park_open_core(lua_State *L);
INTERNAL void task_open_core(lua_State *L);

/* Pushes a userdata of `size` bytes, all zero. `release` is its __gc and its __close. */
INTERNAL void *runtime_new_guard(lua_State *L, size_t size, lua_CFunction release);

#endif
