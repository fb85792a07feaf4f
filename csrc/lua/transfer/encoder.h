/* The state of a walk that writes a pack (see encode.c), and how it fails. */
#ifndef TRAM_LUA_TRANSFER_ENCODER_H
#define TRAM_LUA_TRANSFER_ENCODER_H

#include "../vm/compat.h"
#include "pack.h"

enum {
  /* A walk starts with this much on the C stack, so a small message costs one malloc: its box. */
  ENCODE_INLINE_BYTES = 1024,
  ENCODE_INLINE_HELD = 8,
  ENCODE_INLINE_SEEN = 8,
  /* A refusal shows this many steps from each end of its path. */
  ENCODE_PATH_END = 5,
  ENCODE_STEP_SIZE = 56
};

enum encode_failure {
  ENCODE_NO_MEMORY,
  ENCODE_STALE_NAME,
  ENCODE_NEEDS_OBJECTS,
  ENCODE_NEEDS_ANY,
  ENCODE_USERDATA,
  ENCODE_CDATA,
  ENCODE_C_FUNCTION,
  ENCODE_COROUTINE,
  ENCODE_DEAD_HANDLE,
  ENCODE_TOO_DEEP
};

/* Something already written: a table, a function, a long string or an upvalue. */
struct encode_seen {
  const void *address;
  uint64_t position : 56; /* of its tag; for an upvalue, of its closure's */
  uint64_t upvalue : 8;
};

/* As that position, for what is inside a cached class. `upvalue` then says which of them. */
#define ENCODE_IN_CACHE 0

/* A message gets the first of these walks that can write it. */
enum encode_walk {
  WALK_PLAIN,   /* data alone, as most messages are */
  WALK_OBJECTS, /* data whose metatables have names, or are classes that have not changed */
  WALK_ANY,     /* anything; classes come last */
  WALK_BROAD,   /* the same, with all else put off too, so that it is reached by the shortest way */
  WALK_TRACE    /* nothing is put off, so that a refusal has its whole path */
};

/* Tables and functions that were put off: a list on the stack, with each one's position and depth
 * after it. */
struct encode_agenda {
  int list, size, done;
};

struct encoder {
  lua_State *L;
  enum encode_walk walk;
  int names; /* where the index of names is on the stack, from WALK_OBJECTS on */
  bool names_are_new;
  const void *globals;
  int depth;
  struct pack_header header;
  struct pack_tail tail; /* from WALK_ANY on */
  struct encode_agenda data, classes;
  size_t classes_start; /* the position at which their contents begin; 0 until then */
  int classes_outside;  /* how many the rest of the message refers to; they are first on the agenda
                         */
  int cached_classes;
  struct class_series *series; /* or NULL */
  const void *last_metatable;
  bool ignores_names; /* WALK_BROAD is trying for plain data */
  bool has_loose_function, must_repeat;

  unsigned char *bytes, *next, *end;
  struct shared **held; /* counted references */
  size_t held_count, held_capacity;
  /* A list while it fits in `inline_seen`; then a hash table that is at most half full. */
  struct encode_seen *seen;
  size_t seen_count, seen_capacity;

  /* Filled in as a failed walk unwinds, so the path runs from the culprit outwards. Its second half
   * is a ring of the latest steps. A walk before WALK_ANY is never reported, and leaves it empty.
   */
  enum encode_failure failure;
  int failed_item;
  int path_length;
  char path[2 * ENCODE_PATH_END][ENCODE_STEP_SIZE];

  struct encode_seen inline_seen[ENCODE_INLINE_SEEN];
  struct shared *inline_held[ENCODE_INLINE_HELD];
  unsigned char inline_bytes[ENCODE_INLINE_BYTES];
};

#endif
