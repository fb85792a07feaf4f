/* How a lane finds the modules that its parent would: by the same search paths and loaders, and
 * through luarocks.loader if the parent has that. */
#ifndef TRAM_LUA_LANES_PATHS_H
#define TRAM_LUA_LANES_PATHS_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* A list that describes how this state finds modules, and names its globals. */
INTERNAL value_t paths_encode(lua_State *L);

/* Makes a new state find them so, and pops the items of that list. */
INTERNAL void paths_adopt(lua_State *L);

#endif
