/* The format of a KIND_PACK box: a header, then that many items, then the contents of the tables
 * that were put off.
 *
 * A pack never leaves the process that wrote it, so numbers are in the machine's order (unaligned),
 * and the reader trusts what it reads. An item is a tag byte and what the tag's comment lists. A
 * "position" is the uint64 distance of an earlier item's tag from the start of the pack. */
#ifndef TRAM_LUA_TRANSFER_PACK_H
#define TRAM_LUA_TRANSFER_PACK_H

#include "../../os/base.h"

struct pack_header {
  uint32_t items;
  uint32_t repeated;  /* how many tags have PACK_REPEATED */
  uint32_t instances; /* how many tags are PACK_INSTANCE */
  uint32_t put_off : 30;
  /* Whether a class in it has, in common with the rest of it: a table; any variable (see class.h).
   */
  uint32_t shares_table : 1, shares_variable : 1;
};

enum pack_tag {
  PACK_NIL,
  PACK_FALSE,
  PACK_TRUE,
  PACK_INT32,        /* int32 */
  PACK_INT64,        /* int64 */
  PACK_FLOAT,        /* double */
  PACK_POINTER,      /* void * */
  PACK_SHORT_STRING, /* uint8 size, bytes */
  PACK_STRING,       /* uint32 size, bytes */
  PACK_HELD,         /* nothing: it is the next of the box's `held`, an object or a long string */
  PACK_TABLE,        /* struct pack_shape, the list's items, then a key and a value for each pair */
  PACK_INSTANCE,     /* as PACK_TABLE, then the metatable */
  PACK_CLOSURE,      /* uint64 size, bytecode, uint8 count, the upvalues, an environment or nil */
  PACK_JOIN,         /* only as an upvalue: the position of a closure, and uint8 which of its own */
  PACK_METHOD,       /* lua_CFunction: one of Tram's own, which is valid in every state */
  PACK_GLOBALS,      /* nothing */
  PACK_NAME,         /* uint8 Lua type, uint8 count, then that many: uint8 name_step, a string */
  PACK_REPEAT,       /* the position of the item that this is again */
  /* A table whose contents are put off. They come as its position and a PACK_TABLE or _INSTANCE. */
  PACK_LATER,
  PACK_CLASS, /* the same, with a struct pack_class */
  /* A class that the receiver is likely to have: uint8 count, that many struct pack_class, and
   * uint32 how many of `held` it takes. The first of those has the bytes of a pack of it; the rest
   * are that pack's own. The count takes in the classes that it leads to. */
  PACK_CACHED_CLASS
};

/* Set in the tag of an item whose position is given later. The reader remembers only those. */
enum { PACK_REPEATED = 0x80 };

struct pack_shape {
  uint32_t list_size; /* keys 1 to this, of which some may be nil */
  uint32_t pairs;
};

struct pack_class {
  uint64_t id, version;
};

/* Tables and closures nest at most this deep, by the shortest way to each, which bounds the
 * recursion at both ends. */
enum { PACK_MAX_DEPTH = 1000 };

#endif
