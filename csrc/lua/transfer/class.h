/* Classes that have no name, such as those that a script defines. Each gets a number when it is
 * first sent, and a state keeps one table for each number. So an object that comes back has its own
 * class, and the objects of one class share it wherever they arrive.
 *
 * A class belongs to the state that numbered it, and no message changes it there. When it has
 * changed, its version goes up, and a receiver's copy is brought up to date in place. A copy whose
 * own fields are changed becomes a class of that state's, with a new number.
 *
 * Within a message, a table or variable that occurs twice arrives as one. A class that a receiver
 * has already cannot keep that promise with the rest of a message. So for such a message a copy is
 * replaced by what came, and the owner gets a new table if it is a table that they have in common.
 */
#ifndef TRAM_LUA_TRANSFER_CLASS_H
#define TRAM_LUA_TRANSFER_CLASS_H

#include "../../data/value.h"
#include "pack.h"
#include "witness.h"

/* A userdata, which a state's table of records has under the class. */
struct class_record {
  struct pack_class sent_as;
  struct pack_class copy_of; /* zero if it began here; the same as `sent_as` until it is changed */
  uint64_t survey; /* a number for its witness; 0 if that has only the class's own fields */
  struct class_cache *cache; /* see encode_class.h */
  struct witness witness;
};

/* How a table came to be in a message. */
enum class_role { AS_VALUE, AS_METATABLE, AS_INDEX_OF_CLASS };

enum { CLASS_STACK = 4 + WITNESS_STACK };

/* Sets up what classes need in this state. */
INTERNAL void class_open(lua_State *L);

/* ---- These run no finalizer. Positions are absolute. `names` is that of the index of names. ----
 */

/* Pushes the table's record and returns it; or returns NULL, and pushes something else. */
INTERNAL struct class_record *class_push_record(lua_State *L, int table);

/* Pushes the state's class of that number and then its record; or returns NULL, and pushes nothing.
 */
INTERNAL struct class_record *class_push_numbered(lua_State *L, uint64_t id);

/* Whether a table that has no name is a class. docs/values.md has the rule. */
INTERNAL bool class_test(lua_State *L, int table, enum class_role role, int names);

/* Makes it one in any role. This may run out of memory. */
INTERNAL void class_declare(lua_State *L, int table);

INLINE bool class_is_own(const struct class_record *record, uint64_t id) {
  return record->copy_of.id != id;
}

INLINE bool class_is_behind(const struct class_record *record, struct pack_class arrival) {
  return !class_is_own(record, arrival.id) && record->copy_of.version < arrival.version;
}

/* ---- These may raise. ---- */

/* For a class that is being sent, and has been declared: gives it a record that is true now. */
INTERNAL struct class_record *class_survey(lua_State *L, int table, int names);

/* For one that has been surveyed: makes it the state's own if it is a copy that holds one which has
 * become so. Returns whether it did. */
INTERNAL bool class_follow_others(lua_State *L, int table);

/* Gives the table the fields of `contents`, and no others, and pops its metatable or nil. */
INTERNAL void class_replace(lua_State *L, int table, int contents);

/* Makes the table, as it is now, the state's copy of a class that has arrived. */
INTERNAL void class_adopt(lua_State *L, int table, struct pack_class arrival);

#endif
