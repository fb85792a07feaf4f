/* Gives a lane its parent's package.preload and its own searchers.
 *
 * Each is copied by itself, so one that cannot cross spoils no other; and is rebuilt only when the
 * lane first needs it, so a large bundle does not slow a spawn much. */
#ifndef TRAM_LUA_LANES_LOADERS_H
#define TRAM_LUA_LANES_LOADERS_H

#include "../vm/compat.h"

/* Pushes a table of plain data that describes those of the `package` table at that index. */
INTERNAL void loaders_describe(lua_State *L, int package);

/* Installs them in a new state. Both indexes are absolute. */
INTERNAL void loaders_adopt(lua_State *L, int package, int description);

#endif
