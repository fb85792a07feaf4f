/* A thread's state is closed by a destructor of the host's, which runs after Tram's own. By then
 * the main script sleeps on a queue, which a finalizer of that state closes: that is no deadlock.
 */
#include <lauxlib.h>
#include <lualib.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static pthread_key_t key;

static void run(lua_State *L, const char *source) {
  if (!luaL_dostring(L, source)) return;
  fprintf(stderr, "%s\n", lua_tostring(L, -1));
  exit(1);
}

static lua_State *open_state(void) {
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  run(L, "tram = require 'tram'; queue = tram.shared('queue', tram.queue); queue:take(0)");
  return L;
}

static void close_state(void *L) { lua_close(L); }

static void *guest(void *arg) {
  lua_State *L = open_state();
  pthread_setspecific(key, L);
  run(L, "local function close() queue:close() end\n"
         "guard = newproxy and newproxy(true) or setmetatable({}, {__gc = close})\n"
         "getmetatable(guard).__gc = close\n"
         "repeat until #tram.waiters() > 0\n"
         "tram.sleep(0.02) -- for the script to sign in; a correct run does not need it");
  return arg;
}

int main(void) {
  lua_State *L = open_state();
  pthread_t thread;
  if (pthread_key_create(&key, close_state) || pthread_create(&thread, NULL, guest, NULL)) return 1;
  run(L, "io.write((select(2, queue:take())))");
  pthread_join(thread, NULL);
  lua_close(L);
  return 0;
}
