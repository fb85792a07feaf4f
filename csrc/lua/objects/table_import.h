/* Turns Lua tables into shared or frozen ones. */
#ifndef TRAM_LUA_OBJECTS_TABLE_IMPORT_H
#define TRAM_LUA_OBJECTS_TABLE_IMPORT_H

#include "table_gather.h"

INTERNAL void import_open(lua_State *L);

/* Makes an object of the table at `index`, and likewise of the tables in it. As with
 * transfer_encode, the caller owns the result, and a refusal starts with `noun`. */
INTERNAL value_t import_table(lua_State *L, struct state *state, int index, enum import_mode mode,
                              const char *noun);

/* As a C function's last step: returns a handle for what that makes of argument 1. */
INTERNAL int import_argument(lua_State *L, enum import_mode mode);

#endif
