/* moves STEP...: runs each step, which is a place, a colon and Lua source. The place is a state, A
 * or B, and then a thread: "main", or "new" for one that ends with the step. A source of "close"
 * closes the state. In Lua, `acquire_in_c(lock)` tries a lock through tram.h, and `on_b(source)`
 * runs that in B from inside A. */
#include "check.h"

#include <lualib.h>
#include <string.h>
#include <tram_lua.h>

static lua_State *states[2];

static int acquire_in_c(lua_State *L) {
  tram_lock *lock = tram_lua_check(L, 1, "lock");
  lua_pushboolean(L, tram_lock_acquire(lock, 0) == 0 && tram_lock_release(lock) == 0);
  return 1;
}

static void *run(void *arg);

static int on_b(lua_State *L) {
  run((void *)lua_pushfstring(L, "B :%s", luaL_checkstring(L, 1)));
  return 0;
}

static void *run(void *arg) {
  const char *step = arg, *source = strchr(step, ':') + 1;
  lua_State **L = &states[*step == 'B'];
  if (!*L) {
    CHECK((*L = luaL_newstate()));
    luaL_openlibs(*L);
    tram_lua_preload(*L);
    lua_register(*L, "acquire_in_c", acquire_in_c);
    lua_register(*L, "on_b", on_b);
  }
  if (strcmp(source, "close") == 0) {
    lua_close(*L);
    *L = NULL;
  } else if (luaL_dostring(*L, source)) {
    puts(lua_tostring(*L, -1));
  }
  return NULL;
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    pthread_t thread;
    if (strncmp(argv[i] + 2, "main", 4) == 0)
      run(argv[i]);
    else
      CHECK(pthread_create(&thread, NULL, run, argv[i]) == 0 && pthread_join(thread, NULL) == 0);
  }
  for (int i = 0; i < 2; i++)
    if (states[i]) lua_close(states[i]);
  return 0;
}
