/* What every new Lua state has. */
#ifndef TRAM_LUA_TRANSFER_NAMES_STANDARD_H
#define TRAM_LUA_TRANSFER_NAMES_STANDARD_H

#include "../vm/compat.h"

/* The fields of a standard library, as a list for names_list_has; NULL for any other module. */
INTERNAL const char *names_standard_fields(const char *module);

/* These take the index of a string, or of any value. */
INTERNAL bool names_list_has(const char *list, lua_State *L, int string);
INTERNAL bool names_is_metamethod(lua_State *L, int string);
INTERNAL bool names_is_standard_file(lua_State *L, int value);

#endif
