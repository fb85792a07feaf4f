/* The rock tram-redis, as one translation unit. Its module, tram.redis, is for Tram to load (see
 * lua/call/remote.h). Only `attach` is: the rest is there for the specs and the benchmarks. */
#define TRAM_ONE_UNIT

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "codec.c"
#include "poller.c"
#include "socket.c"
/* NOLINTEND(bugprone-suspicious-include) */

#include <poll.h>
#include <stdio.h>
#include <sys/random.h>

/* As SCRIPT_SOURCE in lua/vm/script.h. */
#ifdef __APPLE__
#define SOURCE_BEGIN ".const\n.private_extern "
#else
#define SOURCE_BEGIN ".section .rodata\n.hidden "
#endif
#define SOURCE(name)                                                                               \
  __asm__(SOURCE_BEGIN "tram_redis_" #name "\n.globl tram_redis_" #name "\ntram_redis_" #name      \
                       ": .incbin \"csrc/redis/" #name ".lua\"\n.byte 0\n.text");                  \
  extern const char name##_source[] __asm__("tram_redis_" #name)                                   \
      __attribute__((visibility("hidden")));

/* In the order in which they run. The server's own script is apart. */
#define CLIENT_SOURCES(X)                                                                          \
  X(url)                                                                                           \
  X(layout)                                                                                        \
  X(link) X(listener) X(view) X(attempt) X(transaction) X(store) X(defer) X(var) X(queue) X(table)
#define SOURCE_ENTRY(name) name##_source,

CLIENT_SOURCES(SOURCE)
SOURCE(server)

static int module_now(lua_State *L) {
  lua_pushnumber(L, (lua_Number)clock_seconds(clock_now()));
  return 1;
}

/* Holds up the thread for up to that many seconds, which are few. */
static int module_doze(lua_State *L) {
  lua_Number seconds = luaL_checknumber(L, 1);
  if (seconds > 0) poll(NULL, 0, (int)(seconds * 1000) + 1);
  return 0;
}

static int module_generation(lua_State *L) {
  lua_pushinteger(L, poller_generation);
  return 1;
}

static int module_new_id(lua_State *L) {
  unsigned long long random[2];
  char text[33];
  if (getentropy(random, sizeof random) != 0)
    return luaL_error(L, "cannot get random bytes: %s", strerror(errno));
  snprintf(text, sizeof text, "%016llx%016llx", random[0], random[1]);
  lua_pushstring(L, text);
  return 1;
}

static int module_ring_all(lua_State *L) {
  (void)L;
  poller_ring_all_sleepers();
  return 0;
}

/* Its arguments are those of a script of the binding (see lua/vm/script.h). Each source gets them,
 * and a table that the sources share. The chunks have the binding's name, by which a cancellation
 * spares them, and an error is blamed on their caller. */
static int module_attach(lua_State *L) {
  static const char *const sources[] = {CLIENT_SOURCES(SOURCE_ENTRY)};
  static const luaL_Reg functions[] = {
      {"connect", socket_connect},   {"encode", codec_encode},  {"decode", codec_decode},
      {"now", module_now},           {"new_id", module_new_id}, {"generation", module_generation},
      {"ring_all", module_ring_all}, {"doze", module_doze},     {NULL, NULL}};
  lua_settop(L, 3);
  luaL_checktype(L, 1, LUA_TTABLE);
  lua_getfield(L, 1, "version");
  lua_getfield(L, 1, "port");
  if (lua_tointeger(L, 4) != REMOTE_PORT_VERSION || !lua_islightuserdata(L, 5))
    return luaL_error(L, "this tram-redis is for another release of Tram; install both anew");
  poller_open(lua_touserdata(L, 5));
  lua_settop(L, 3);
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  lua_pushstring(L, server_source);
  lua_setfield(L, 4, "SCRIPT");
  for (size_t i = 0; i < sizeof sources / sizeof *sources; i++) {
    if (luaL_loadbuffer(L, sources[i], strlen(sources[i]), "=tram")) return lua_error(L);
    for (int argument = 1; argument <= 4; argument++) lua_pushvalue(L, argument);
    lua_call(L, 4, 0);
  }
  return 0;
}

__attribute__((visibility("default"))) int luaopen_tram_redis(lua_State *L);

int luaopen_tram_redis(lua_State *L) {
  static const luaL_Reg functions[] = {{"attach", module_attach},
                                       {"connect", socket_connect},
                                       {"encode", codec_encode},
                                       {"decode", codec_decode},
                                       {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  return 1;
}
