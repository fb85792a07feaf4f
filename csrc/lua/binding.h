/* The parts of the Lua module. Each `_open` adds its functions to the table on top of the stack. */
#ifndef TRAM_LUA_BINDING_H
#define TRAM_LUA_BINDING_H

#include "compat.h"

#include "../include/tram.h"

TRAM_API int luaopen_tram(lua_State *L);

INTERNAL void atomic_open(lua_State *L);
INTERNAL void var_open(lua_State *L);
INTERNAL void queue_open(lua_State *L);
INTERNAL void spawn_open(lua_State *L);
INTERNAL void wait_open(lua_State *L);
INTERNAL void defer_open(lua_State *L);
INTERNAL void lock_open(lua_State *L);
INTERNAL void ticket_open(lua_State *L);
INTERNAL void promise_open(lua_State *L);
INTERNAL void pool_open(lua_State *L);
INTERNAL void ordered_open(lua_State *L);
INTERNAL void task_open(lua_State *L);
INTERNAL void table_open(lua_State *L);
INTERNAL void diagnostics_open(lua_State *L);
INTERNAL void shared_open(lua_State *L);

/* Whether the value is what tram.go returns. */
INTERNAL bool task_test(lua_State *L, int index);

/* The same for tram.pool. */
INTERNAL bool pool_test(lua_State *L, int index);

/* Arranges for the lanes of this state to be cancelled when it closes. */
INTERNAL void spawn_open_family(lua_State *L);

/* Raises unless argument `index` is a function, or has a __call. */
INTERNAL void check_callable(lua_State *L, int index);

/* As a C function's last step: runs `body` on that function's arguments, as tram.atomic would. */
INTERNAL int atomic_call(lua_State *L, lua_CFunction body);

/* Argument `index` as a count of at least `least`; `what` names it in the message. */
INTERNAL uint64_t check_count(lua_State *L, int index, int least, const char *what);

/* Raises for a key of the table at `index` that is not in `known`, which ends with NULL. */
INTERNAL void check_options(lua_State *L, int index, const char *const *known);

/* Pushes an option, and raises unless it is nil or of that type. The table may be nil, or `index`
 * 0. */
INTERNAL bool push_option(lua_State *L, int index, const char *name, int type);

#endif
