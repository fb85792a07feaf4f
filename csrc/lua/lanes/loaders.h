/* Gives a lane its parent's package.preload and its own searchers.
 *
 * Each is copied by itself, so one that cannot cross spoils no other; and is rebuilt only when the
 * lane first needs it, so a large bundle does not slow a spawn much. */
#ifndef TRAM_LUA_LANES_LOADERS_H
#define TRAM_LUA_LANES_LOADERS_H

#include "../vm/compat.h"

#define LOADERS_SEARCHERS (COMPAT_LUAJIT ? "loaders" : "searchers")

/* Pops `require` or one of Lua's searchers, and gives it a name that holds in every lane, wherever
 * the program has moved it: its address, in this module. */
#define LOADERS_STANDARD "tram.loaders"
INTERNAL void loaders_name_standard(lua_State *L);

/* Whether a function stands in for one of a parent's; its first upvalue is then its entry. */
INTERNAL bool loaders_is_stand_in(lua_CFunction function);

/* The searcher that a lane has last. */
INTERNAL int loaders_explain(lua_State *L);

/* Installs what loaders_describe gave in a new state. Both indexes are absolute. */
INTERNAL void loaders_adopt(lua_State *L, int package, int description);

#endif
