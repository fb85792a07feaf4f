/* Classes that have no name, such as those that a script defines. A class has a number, its
 * lineage, and another for each version that is sent. A state keeps the table that it has for each
 * number, and uses that for what arrives later. No message ever changes a table that a state has.
 *
 * A class is firm once a table has been sent whose methods it holds, or if it is only code, and a
 * map's item has it as a metatable in common with the function; so are those that it leads to.
 * What arrives of a firm one is the state's own class of that lineage, or its copy of that version,
 * whatever has become of them since. Any other might be mere data, and is used again only while it
 * is just what was sent. A copy that has been changed starts a lineage of its own when it is sent
 * on.
 *
 * The classes of one message are all used again, as far as the state has them, or else none is.
 * None is if they have a table in common with the rest of the message, which has to arrive as one;
 * or, away from their own state, a variable. */
#ifndef TRAM_LUA_TRANSFER_CLASS_H
#define TRAM_LUA_TRANSFER_CLASS_H

#include "../../data/value.h"
#include "pack.h"
#include "witness.h"

/* A userdata that says how a class was when it was last sent, or when it arrived. */
struct class_record {
  struct pack_class numbers;
  bool is_copy;              /* they are another state's */
  bool was_copy;             /* until it was changed */
  uint64_t survey;           /* a number for its witness */
  uint64_t changed_at;       /* the latest of that, and of those of the classes that it leads to */
  struct class_cache *cache; /* see encode_class.h */
  struct witness witness;
};

/* How a table came to be in a message. */
enum class_role { AS_VALUE, AS_METATABLE, AS_INDEX_OF_CLASS };

enum { CLASS_STACK = 8 + WITNESS_STACK };

/* Call before any of these that changes something. It may raise, and run finalizers. */
INTERNAL void class_prepare(lua_State *L);

/* ---- These run no finalizer. Positions are absolute. `names` is that of the index of names. ----
 */

/* Pushes the record of the table's last sending and returns it; or pushes something else, and
 * returns NULL. */
INTERNAL struct class_record *class_push_record(lua_State *L, int table);

/* Whether it has been found to be a class. The other two say so, and may run out of memory. */
INTERNAL bool class_is_declared(lua_State *L, int table);
INTERNAL void class_declare(lua_State *L, int table);
INTERNAL void class_make_firm(lua_State *L, int table);

enum class_match { CLASS_UNKNOWN, CLASS_OWN, CLASS_COPY, CLASS_DIFFERS };

/* Pushes the state's table for a class that has arrived, or nil if it is unknown. */
INTERNAL enum class_match class_push_match(lua_State *L, struct pack_class numbers);

/* ---- These may raise. ---- */

/* For a class that is being sent, and has been declared: gives it a record that is true now. */
INTERNAL struct class_record *class_survey(lua_State *L, int table, int names);

/* For one that has been surveyed: brings its record, and the firmness of the classes that it leads
 * to, into line with each other. Returns whether that changed anything. */
INTERNAL bool class_reconcile(lua_State *L, int table);

/* Notes that a declared table has just been built from a message; and if `is_to_stay`, that it is
 * the state's copy of that version. */
INTERNAL void class_adopt(lua_State *L, int table, struct pack_class numbers, bool is_to_stay,
                          int names);

#endif
