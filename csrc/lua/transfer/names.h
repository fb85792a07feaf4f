/* Names for the values that every Lua state makes for itself: modules, and the code in them.
 *
 * A name is a path of steps from package.loaded. The index maps a state's values to their names. It
 * is only a hint: a name is used only after following it has led back to the value. */
#ifndef TRAM_LUA_TRANSFER_NAMES_H
#define TRAM_LUA_TRANSFER_NAMES_H

#include "../vm/compat.h"

enum name_step {
  STEP_MODULE,   /* the key is the module's name; the first step, and only the first */
  STEP_FIELD,    /* the key is a string key of a table */
  STEP_INDEX,    /* the key is an integer key of a table, in digits */
  STEP_UPVALUE,  /* the key is the name of a Lua function's upvalue; if stripped, its number */
  STEP_METATABLE /* the key is empty */
};

enum { NAME_MAX_STEPS = 5 };

/* The stack slots that each function here needs free. */
enum { NAMES_STACK = 8 };

struct name {
  int length;
  struct {
    enum name_step step;
    const char *key; /* belongs to the index */
    size_t key_size;
  } steps[NAME_MAX_STEPS];
};

enum name_lookup {
  NAME_NONE,
  NAME_FOUND,
  NAME_METHOD, /* a method of Tram's handles, which needs no name */
  NAME_STALE   /* the value has moved since the index was built */
};

/* Pushes the index, building it anew if `rebuild` is set or a module has been loaded since it was
 * built. Returns whether it is new. May raise, and may run finalizers. */
INTERNAL bool names_push_index(lua_State *L, bool rebuild);

/* ---- These allocate nothing, so they neither raise nor run finalizers. ---- */

/* Pushes the index as it was last built, or returns false and pushes nil. */
INTERNAL bool names_push_last_index(lua_State *L);

/* Looks up the value at `value` in the index at `index`. Both positions are absolute. */
INTERNAL enum name_lookup names_find(lua_State *L, int index, int value, struct name *name);

/* Replaces a value and the key above it with what the step leads to, or nil. For STEP_MODULE, the
 * value is package.loaded. */
INTERNAL void names_follow(lua_State *L, enum name_step step);

#endif
