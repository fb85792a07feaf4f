/* A process can hold several copies of Tram: linked into the program, in a shared library, or as
 * modules at different paths. Each has its own clock, so only the one loaded first may serve Lua.
 */
#ifndef TRAM_OS_COPIES_H
#define TRAM_OS_COPIES_H

#include "base.h"

struct lua_State;

/* Other releases of Tram read this, so its layout never changes. */
struct copy {
  const char *version;
  int lua_version;
  const char *(*lacks)(void); /* a function of Lua's that the copy was not linked to, or NULL */
  int (*open)(struct lua_State *L);
};

/* Defined by the binding. In a library without that, it stays all zero. Assembly refers to it,
 * unseen by the compiler, and after link-time optimization perhaps from another object file. */
extern const struct copy copy_own __asm__("tram_copy_own") HIDDEN;

INTERNAL const struct copy *copy_first(void);

/* The file that a copy came from, for messages. */
INTERNAL const char *copy_path(const struct copy *copy);

/* Keeps this copy mapped for good. Lua unloads a C module when its state closes, but lanes, thread
 * destructors and the signal handler may run our code after that. */
INTERNAL void copy_stay_loaded(void);

#endif
