/* Which tables are classes. docs/values.md has the rule. Nothing here allocates. */
#ifndef TRAM_LUA_TRANSFER_CLASS_TEST_H
#define TRAM_LUA_TRANSFER_CLASS_TEST_H

#include "class.h"

/* For a table that has no name. */
INTERNAL bool class_test(lua_State *L, int table, enum class_role role, int names);

/* Whether it is a class by a sign that no data has: it, or a table in it, is its own __index. */
INTERNAL bool class_is_evident(lua_State *L, int table);

/* Whether a table leads to nothing but functions, classes and modules. */
INTERNAL bool class_is_code(lua_State *L, int table, int names);

/* For a metatable: whether its __index is a table. */
INTERNAL bool class_holds_methods(lua_State *L, int table);

INTERNAL bool class_is_weak_table(lua_State *L, int table);

/* Whether the value is the globals, or goes by a name. */
INTERNAL bool class_has_name(lua_State *L, int value, int names);

#endif
