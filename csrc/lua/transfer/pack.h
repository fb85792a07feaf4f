/* The format of a KIND_PACK box: a header, then that many items. If any were put off, their
 * contents follow, then a struct pack_class for each class, and last a struct pack_tail.
 *
 * A pack never leaves the process that wrote it, so numbers are in the machine's order (unaligned),
 * and the reader trusts what it reads. An item is a tag byte and what the tag's comment lists. A
 * "position" is the uint64 distance of an earlier item's tag from the start of the pack. */
#ifndef TRAM_LUA_TRANSFER_PACK_H
#define TRAM_LUA_TRANSFER_PACK_H

#include "../../data/value.h"

struct pack_header {
  uint32_t items;
  uint32_t repeated;       /* how many tags have PACK_REPEATED */
  uint32_t instances : 31; /* how many tags are PACK_INSTANCE */
  uint32_t has_tail : 1;
};

struct pack_tail {
  uint32_t put_off, put_off_for_classes; /* the second come last, and only classes lead to them */
  uint32_t classes;
  bool shares_table, shares_variable; /* whether a class does, with the rest of the message */
};

enum pack_tag {
  PACK_NIL,
  PACK_FALSE,
  PACK_TRUE,
  PACK_INT32,        /* int32 */
  PACK_INT64,        /* int64 */
  PACK_FLOAT,        /* double */
  PACK_CDATA,        /* uint8 cdata_type, uint64 */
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
  /* These are put off. Their contents come as their position, and a PACK_TABLE, a PACK_INSTANCE, or
   * what follows a closure's bytecode. */
  PACK_LATER,         /* a table */
  PACK_LATER_CLOSURE, /* uint64 size, bytecode */
  PACK_CLASS,         /* uint32: which of the pack's classes */
  PACK_CACHED_CLASS /* nothing: the next of `held` is a pack of it, which the receiver may not need
                     */
};

/* Set in the tag of an item whose position is given later. The reader remembers only those. */
enum { PACK_REPEATED = 0x80 };

struct pack_shape {
  uint32_t list_size; /* keys 1 to this, of which some may be nil */
  uint32_t pairs;
};

/* See class.h. */
struct pack_class {
  uint64_t lineage, version : 63, is_firm : 1;
};

/* For a pack that has one. */
INLINE struct pack_tail pack_tail(struct box *pack) {
  struct pack_tail tail;
  memcpy(&tail, box_bytes(pack) + pack->size - sizeof tail, sizeof tail);
  return tail;
}

INLINE unsigned char *pack_classes(struct box *pack, struct pack_tail tail) {
  return box_bytes(pack) + pack->size - sizeof tail - tail.classes * sizeof(struct pack_class);
}

/* Tables and closures nest at most this deep, by the shortest way to each, which bounds the
 * recursion at both ends. */
enum { PACK_MAX_DEPTH = 1000 };

#endif
