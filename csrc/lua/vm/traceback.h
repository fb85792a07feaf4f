/* Tracebacks that lead into transactions. A body's error is caught, to undo it, and raised again
 * from tram.atomic, by which time the frames that matter are gone. So they are noted on the way. */
#ifndef TRAM_LUA_VM_TRACEBACK_H
#define TRAM_LUA_VM_TRACEBACK_H

#include "compat.h"

/* Sets up what traceback_note needs in this state. */
INTERNAL void traceback_open(lua_State *L);

/* A message handler that leaves the error as it is, and notes where it was first raised. */
INTERNAL int traceback_note(lua_State *L);

/* The same, for the error at index 1, of a coroutine that L's caller resumed. It may raise. */
INTERNAL void traceback_note_resumed(lua_State *L, lua_State *co);

/* Raises the error on top of the stack, which traceback_note has seen, as the same error still. */
INTERNAL int traceback_raise_again(lua_State *L);

/* A C function: raises argument 1 as if it had first been raised where argument 2 says. */
INTERNAL int traceback_raise_noted(lua_State *L);

/* Pushes what was noted for the error at `index`. It cannot raise. */
INTERNAL void traceback_push(lua_State *L, int index);

#define TRACEBACK_MISSING "stack traceback: not available"

#endif
