/* What the encoder does for classes (see class.h): it numbers those in a pack, and keeps a pack of
 * each that is sent again and again, for messages to refer to while it stays as it is. */
#ifndef TRAM_LUA_TRANSFER_ENCODE_CLASS_H
#define TRAM_LUA_TRANSFER_ENCODE_CLASS_H

#include "class.h"
#include "encoder.h"

/* In WALK_OBJECTS: whether the table is such a class. If so, its record is now on top of the stack,
 * and encode_cached_class is to follow. That pops it, and writes the item. */
INTERNAL bool encode_is_cached_class(struct encoder *e, int table);
INTERNAL bool encode_cached_class(struct encoder *e);

/* Fills in the numbers of the classes on the agenda, in the pack that has been made. May raise.
 * Returns whether none of them is new or has changed. */
INTERNAL bool encode_number_classes(lua_State *L, const struct encode_agenda *agenda, int names,
                                    struct box *pack);

/* Whether the class has a cache that was true when it was last surveyed. */
INTERNAL bool encode_has_cache(lua_State *L, int table);

/* Gives the first class on the agenda a cache of the pack, which is of it alone. May raise. */
INTERNAL void encode_cache_class(lua_State *L, const struct encode_agenda *agenda,
                                 struct box *pack);

#endif
