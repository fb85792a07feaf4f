/* The C half of loop.lua. An event loop resumes its coroutines unseen, so each call asks whose it
 * is. */
#ifndef TRAM_LUA_TASKS_LOOP_H
#define TRAM_LUA_TASKS_LOOP_H

#include "../vm/compat.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void loop_open_script(lua_State *L);

/* Which of an event loop's controllers is running the caller, or NULL. Each gets its own turns (see
 * tx/watch.h), since the program may stop stepping one of them. */
INTERNAL const void *loop_controller(lua_State *L);

#endif
