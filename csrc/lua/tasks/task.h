/* The C half of task.lua: a task's locks, its cancellation, its group, and an outcome that can be
 * joined in a transaction. */
#ifndef TRAM_LUA_TASKS_TASK_H
#define TRAM_LUA_TASKS_TASK_H

#include "../vm/compat.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void task_open_script(lua_State *L);

/* Whether the value is what tram.go returns. */
INTERNAL bool task_test(lua_State *L, int index);

#endif
