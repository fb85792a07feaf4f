/* A series of messages between which none of the sender's code runs, such as the items of a map. A
 * large class is checked for changes only in the first of them that has it. */
#ifndef TRAM_LUA_TRANSFER_CLASS_SERIES_H
#define TRAM_LUA_TRANSFER_CLASS_SERIES_H

#include "class.h"
#include "encoder.h"

/* Pushes an empty one. */
INTERNAL struct class_series *class_series_new(lua_State *L);

/* Empties it, for when code may have run. */
INTERNAL void class_series_clear(struct class_series *series);

/* In WALK_OBJECTS, for the record on top of the stack: whether the message has a series, the class
 * is large, and it is unchanged. The encoder is to have noted the record. */
INTERNAL bool class_series_vouches(struct encoder *e, const struct class_record *record);

/* At the end of that walk: fails it if what such a class holds is elsewhere in the message too. */
INTERNAL bool class_series_check_apart(struct encoder *e);

#endif
