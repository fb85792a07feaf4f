/* What the rock tram-redis, which is a library apart, may call from C. */
#ifndef TRAM_LUA_CALL_REMOTE_PORT_H
#define TRAM_LUA_CALL_REMOTE_PORT_H

/* It goes up with any change to this, or to the functions that the two give each other in Lua. */
enum { REMOTE_PORT_VERSION = 1 };

struct lua_State;
struct tram_semaphore;

/* The calls of tram_lua.h and tram.h, which the module need not have exported. */
struct remote_port {
  void *(*test)(struct lua_State *L, int index, const char *kind);
  int (*semaphore_release)(struct tram_semaphore *semaphore);
  void (*retain)(void *object);
  void (*release)(void *object);
};

#endif
