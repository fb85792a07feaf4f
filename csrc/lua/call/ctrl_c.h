/* Ctrl-C in the stock interpreter, whose handler only sets a hook. A thread that sleeps runs none.
 */
#ifndef TRAM_LUA_CALL_CTRL_C_H
#define TRAM_LUA_CALL_CTRL_C_H

#include "../vm/compat.h"

/* Whether the interpreter has caught Ctrl-C, and set the hook by which it stops the main thread. */
INTERNAL bool ctrl_c_is_pending(lua_State *L);

/* Lets that hook run, in `L`. Returns false, and pushes its error, unless it was not what it
 * seemed. */
INTERNAL bool ctrl_c_obey(lua_State *L);

#endif
