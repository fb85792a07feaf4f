/* Whether a module defined a Lua function, or the program only stored it there. */
#ifndef TRAM_LUA_TRANSFER_AUTHORSHIP_H
#define TRAM_LUA_TRANSFER_AUTHORSHIP_H

#include "../vm/compat.h"

/* As far as can be told, for the function at an absolute index. It needs four free slots. */
INTERNAL bool authorship_is_modules(lua_State *L, int function, const char *module);

#endif
