/* How a shared or a frozen table holds its metatable.
 *
 * It holds a keeper: a var that nobody sets, whose value is an empty table with that metatable. So
 * the metatable crosses as an object's class does. All the tables of one class hold one keeper,
 * which the cycle collector can see through, as it could not through a box with many holders. */
#ifndef TRAM_LUA_OBJECTS_METATABLE_H
#define TRAM_LUA_OBJECTS_METATABLE_H

#include "../vm/compat.h"

/* Replaces the metatable on top of the stack with a handle of its keeper. A refusal starts with
 * `noun`. */
INTERNAL void metatable_encode(lua_State *L, const char *noun);

/* The reverse. A state uses one copy until that, or the keeper's handle, is collected. */
INTERNAL void metatable_decode(lua_State *L);

/* Replaces a keeper, or false for none, with a metatable that has no effect on a table, and that
 * metatable_encode turns back. */
INTERNAL void metatable_stand_in(lua_State *L);

/* Whether the table at `index` has such a one. */
INTERNAL bool metatable_has_stand_in(lua_State *L, int index);

/* As metatable_decode, for the keeper, or nil, that the table at index 1 was just seen to have. It
 * also gives that handle a front: a copy of the handles' metatable whose __metatable is the table's
 * own. So Lua's getmetatable finds the class of `self` in a method, as class libraries expect. */
INTERNAL void metatable_show(lua_State *L);

#endif
