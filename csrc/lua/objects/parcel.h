/* tram.parcel: an open file or connection on its way to another lane. The parcel owns it until
 * someone opens that, and closes it if nobody does. parcel.lua knows each library's objects. */
#ifndef TRAM_LUA_OBJECTS_PARCEL_H
#define TRAM_LUA_OBJECTS_PARCEL_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void parcel_open(lua_State *L);

#endif
