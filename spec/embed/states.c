/* states maker|guest: a C thread fills a queue that one Lua state made, and that state and a guest
 * empty it together. Then the named state closes, and the other and C must still have a queue. */
#include "check.h"

#include <lualib.h>
#include <string.h>
#include <tram_lua.h>

enum { SHARE = 2000 };

static tram_queue *queue;

static lua_Integer run(lua_State *L, const char *source) {
  lua_settop(L, 0);
  if (luaL_dostring(L, source)) lua_error(L);
  return lua_gettop(L) ? lua_tointeger(L, 1) : 0;
}

static lua_State *new_state(void) {
  lua_State *L = luaL_newstate();
  CHECK(L);
  luaL_openlibs(L);
  lua_pushinteger(L, SHARE);
  lua_setglobal(L, "SHARE");
  return L;
}

static void *produce(void *unused) {
  for (tram_word i = 1; i <= (tram_word)2 * SHARE; i++)
    CHECK(tram_queue_put(queue, i, TRAM_FOREVER) == 0);
  return unused;
}

static void *consume(void *L) {
  run(L, "sum = 0\n"
         "local last = 0\n"
         "for _ = 1, SHARE do\n"
         "  local item = queue:take()\n"
         "  assert(item > last)\n"
         "  sum, last = sum + item, item\n"
         "end");
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  lua_State *maker = new_state(), *guest = new_state();
  tram_lua_preload(maker);
  run(maker, "queue = require('tram').queue(4); return queue");
  queue = tram_lua_check(maker, -1, "queue");
  tram_retain(queue);
  tram_lua_push(guest, queue);
  lua_setglobal(guest, "queue");

  pthread_t threads[3];
  CHECK(pthread_create(&threads[0], NULL, produce, NULL) == 0);
  CHECK(pthread_create(&threads[1], NULL, consume, maker) == 0);
  CHECK(pthread_create(&threads[2], NULL, consume, guest) == 0);
  for (int i = 0; i < 3; i++) CHECK(pthread_join(threads[i], NULL) == 0);
  CHECK(run(maker, "return sum") + run(guest, "return sum") ==
        (lua_Integer)SHARE * (2 * SHARE + 1));

  lua_State *first = strcmp(argv[1], "maker") == 0 ? maker : guest;
  lua_State *second = first == maker ? guest : maker;
  run(first, "queue:put { text = ('x'):rep(1000) }");
  lua_close(first);
  CHECK(run(second, "queue:put(7); queue:put { 'never taken' }; return #queue:take().text") ==
        1000);
  lua_close(second);

  tram_word item = 0;
  CHECK(tram_queue_take(queue, &item, 0) == 0 && item == 7);
  CHECK(tram_stat(TRAM_OBJECTS) == 1);
  tram_release(queue);
  queue = NULL;

  /* The closing of a state frees what this thread has released. */
  lua_State *last = new_state();
  lua_pushcfunction(last, luaopen_tram);
  lua_call(last, 0, 0);
  lua_close(last);
  CHECK(tram_stat(TRAM_OBJECTS) == 0);
  return 0;
}
