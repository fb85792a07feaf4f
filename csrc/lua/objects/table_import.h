/* Turns plain tables into shared ones. */
#ifndef TRAM_LUA_OBJECTS_TABLE_IMPORT_H
#define TRAM_LUA_OBJECTS_TABLE_IMPORT_H

#include "../vm/compat.h"

/* Whether the value is a table with no metatable. */
INTERNAL bool import_is_plain(lua_State *L, int index);

/* Replaces the plain table at the absolute `index` with a shared one, and likewise all plain tables
 * in it. A refusal starts with `noun`. */
INTERNAL void import_table(lua_State *L, int index, const char *noun);

#endif
