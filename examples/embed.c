/* A host program that embeds Lua. The main thread puts numbers in a queue, two independent Lua
 * states on threads of their own take them, and the main thread reads their results from another.
 *
 *   cc embed.c $(pkg-config --cflags --libs tram lua5.4) -o embed && ./embed
 */
#include <tram_lua.h>

#include <lualib.h>
#include <stdio.h>
#include <stdlib.h>

enum { WORKERS = 2, LIMIT = 10000 };

static const char script[] =
    "local tram = require 'tram'\n"
    "local numbers, primes = ...\n"
    "local function is_prime(n)\n"
    "  for d = 2, math.floor(math.sqrt(n)) do if n % d == 0 then return false end end\n"
    "  return true\n"
    "end\n"
    "-- One transaction: a script that fails takes no number with it.\n"
    "local function step()\n"
    "  local n = numbers:take()\n"
    "  if n and is_prime(n) then primes:put(n) end\n"
    "  return n\n"
    "end\n"
    "while tram.atomic(step) do end\n";

static tram_queue *numbers, *primes;

static void fail(const char *why) {
  fprintf(stderr, "embed: %s\n", why);
  exit(EXIT_FAILURE);
}

/* Runs under lua_pcall, since any of these calls may raise. */
static int run_script(lua_State *L) {
  luaL_openlibs(L);
  tram_lua_preload(L);
  if (luaL_loadstring(L, script)) return lua_error(L);
  tram_lua_push(L, numbers);
  tram_lua_push(L, primes);
  lua_call(L, 2, 0);
  return 0;
}

static void *work(void *unused) {
  lua_State *L = luaL_newstate();
  if (!L) fail("out of memory");
  lua_pushcfunction(L, run_script);
  if (lua_pcall(L, 0, 0, 0)) fail(lua_tostring(L, -1));
  lua_close(L);
  return unused;
}

int main(void) {
  numbers = tram_queue_new(64);
  primes = tram_queue_new(TRAM_UNBOUNDED);
  if (!numbers || !primes) fail("out of memory");

  pthread_t workers[WORKERS];
  for (int i = 0; i < WORKERS; i++)
    if (pthread_create(&workers[i], NULL, work, NULL)) fail("cannot start a thread");
  for (tram_word n = 2; n < LIMIT; n++) {
    int error = tram_queue_put(numbers, n, TRAM_FOREVER);
    if (error) fail(tram_strerror(error));
  }
  tram_queue_close(numbers);
  for (int i = 0; i < WORKERS; i++) pthread_join(workers[i], NULL);

  /* What the states put in the queue outlives them. */
  unsigned long count = 0, sum = 0;
  for (tram_word prime; tram_queue_take(primes, &prime, 0) == 0; count++) sum += prime;
  printf("%lu primes below %d, with the sum %lu\n", count, LIMIT, sum);

  tram_release(numbers);
  tram_release(primes);
  return 0;
}
