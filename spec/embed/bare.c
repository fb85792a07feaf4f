/* bare SOURCE...: runs each source, given the module and a queue, in states that have no standard
 * library and an allocator of their own, which fails after 0, 1, 2 and so on allocations. Each
 * state that fails is given memory and must then succeed. It prints the integer that they return.
 */
#include "check.h"

#include <string.h>
#include <tram_lua.h>

struct budget {
  long allocations; /* negative for no limit */
  size_t in_use;
};

/* Its blocks are not malloc's, so freeing one of them with `free` does not go unnoticed. */
static void *allocate(void *data, void *block, size_t old_size, size_t size) {
  enum { OFFSET = 16 };
  struct budget *budget = data;
  char *base = block ? (char *)block - OFFSET : NULL;
  if (!block) old_size = 0;
  if (size > old_size && budget->allocations == 0) return NULL;
  if (size > old_size && budget->allocations > 0) budget->allocations--;
  budget->in_use += size - old_size;
  if (size == 0) {
    free(base);
    return NULL;
  }
  base = realloc(base, size + OFFSET);
  CHECK(base);
  return base + OFFSET;
}

static tram_queue *queue;
static const char *source;

static int prepare(lua_State *L) {
  tram_lua_push(L, queue);
  lua_pushcfunction(L, luaopen_tram);
  lua_call(L, 0, 1);
  lua_insert(L, 1);
  if (luaL_loadstring(L, source)) lua_error(L);
  lua_insert(L, 1);
  return 3;
}

/* `prepare` is at index 1, since pushing it allocates in LuaJIT. */
static int run(lua_State *L) {
  lua_pushvalue(L, 1);
  int status = lua_pcall(L, 0, 3, 0);
  return status ? status : lua_pcall(L, 2, 1, 0);
}

static void sweep(void) {
  lua_Integer result = 0;
  long allowed = 0;
  for (int failed = 1; failed; allowed++) {
    struct budget budget = {-1, 0};
#if LUA_VERSION_NUM >= 505
    lua_State *L = lua_newstate(allocate, &budget, 0);
#else
    lua_State *L = lua_newstate(allocate, &budget);
#endif
    CHECK(L);
    lua_pushcfunction(L, prepare);
    budget.allocations = allowed;
    failed = run(L);
    budget.allocations = -1;
    if (failed && (!strstr(lua_tostring(L, -1), "not enough memory") || run(L))) {
      fprintf(stderr, "after %ld allocations: %s\n", allowed, lua_tostring(L, -1));
      lua_close(L);
      exit(1);
    }
    CHECK(allowed == 0 || lua_tointeger(L, -1) == result);
    result = lua_tointeger(L, -1);
    lua_close(L);
#if LUA_VERSION_NUM > 501 /* LuaJIT itself leaks when an allocation fails */
    CHECK(budget.in_use == 0);
#endif
  }
  CHECK(allowed > 10);
  printf("%ld\n", (long)result);
}

int main(int argc, char **argv) {
  queue = tram_queue_new(TRAM_UNBOUNDED);
  for (int i = 1; i < argc; i++) {
    source = argv[i];
    sweep();
  }
  tram_release(queue);
  return 0;
}
