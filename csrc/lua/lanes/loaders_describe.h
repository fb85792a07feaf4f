/* The parent's side of loaders.h. */
#ifndef TRAM_LUA_LANES_LOADERS_DESCRIBE_H
#define TRAM_LUA_LANES_LOADERS_DESCRIBE_H

#include "../vm/compat.h"

/* Pushes a table of plain data that describes those of the `package` table at that index. */
INTERNAL void loaders_describe(lua_State *L, int package);

#endif
