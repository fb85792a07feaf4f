/* What a state remembers from one import to the next (see table_import.h), so that records which
 * are stored one at a time share their shapes and their recurring strings. It holds only small
 * things, and never an object. */
#ifndef TRAM_LUA_OBJECTS_TABLE_CACHE_H
#define TRAM_LUA_OBJECTS_TABLE_CACHE_H

#include "../../data/shape.h"
#include "../vm/state.h"

enum { TABLE_CACHE_SIZE = 256, TABLE_CACHE_LONGEST = 64 /* string, in bytes */ };

struct table_cache {
  struct shape *shapes[TABLE_CACHE_SIZE]; /* counted; each is in one of two neighbours */
  struct cached_string {
    const char *missed; /* a string is kept once it has missed twice running */
    value_t box;        /* counted */
  } strings[TABLE_CACHE_SIZE];
};

/* The state's, made if need be; NULL if out of memory. */
INTERNAL struct table_cache *table_cache_of(struct state *state);
INTERNAL void table_cache_close(struct state *state);

/* value_of_string, for the bytes of a Lua string. */
INTERNAL value_t table_cache_string(struct table_cache *cache, const char *bytes, size_t size);

/* Whether the keys of these fields, from `list_size` on, are few and small, and not objects. */
INTERNAL bool table_cache_admits(const struct field *fields, size_t count, size_t list_size);

/* shape_new, for fields that it admits. */
INTERNAL struct shape *table_cache_shape(struct table_cache *cache, const struct field *fields,
                                         size_t count, size_t list_size);

#endif
