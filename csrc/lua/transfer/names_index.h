/* The index of names (see names.h): its entries, and how it is built. */
#ifndef TRAM_LUA_TRANSFER_NAMES_INDEX_H
#define TRAM_LUA_TRANSFER_NAMES_INDEX_H

#include "names.h"

/* An entry of the index is `true` for a method of a handle. Otherwise it is a table that has this
 * struct, as a userdata, at 0, and the key of each step from 1 on. */
struct names_entry {
  enum names_origin { ORIGIN_STANDARD, ORIGIN_TRAM, ORIGIN_OTHER } origin;
  int length;
  int own_functions; /* of the module: one that defines many is less likely to hold a mere alias */
  int indexes; /* of its steps: a list is more likely than a field to be filled by the program */
  bool only_while_empty;
  enum name_step steps[NAME_MAX_STEPS];
};

/* Where an index keeps package.loaded: fetching that by its string key could run a finalizer. */
enum { NAMES_LOADED_SLOT = 1 };

/* Pushes the value's entry, or nil, and returns the entry's struct if it has one. */
static inline const struct names_entry *names_push_entry(lua_State *L, int index, int value) {
  lua_pushvalue(L, value);
  if (lua_rawget(L, index) != LUA_TTABLE) return NULL;
  lua_rawgeti(L, -1, 0);
  const struct names_entry *entry = lua_touserdata(L, -1);
  lua_pop(L, 1);
  return entry;
}

/* Whether the key and value on top of the stack are those of a module that needs a name. */
static inline bool names_pair_is_module(lua_State *L) {
  int type = lua_type(L, -1);
  return lua_type(L, -2) == LUA_TSTRING &&
         (type == LUA_TTABLE || type == LUA_TFUNCTION || type == LUA_TUSERDATA);
}

/* Pushes a new index, which has weak keys; and then a snapshot of package.loaded, with weak values.
 */
INTERNAL void names_build(lua_State *L);

#endif
