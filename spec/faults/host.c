/* A Lua interpreter whose states, those of lanes too, have an allocator that can be made to fail,
 * and the module `faults`. It stands in for busted's command line: the last argument is the script.
 */
#include "inject.h"

#include <limits.h>
#include <lualib.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <tram_lua.h>
#include <unistd.h>

void *__real_realloc(void *block, size_t size);

/* Lua answers a refusal by collecting and asking again, so that must be refused too. */
static void *allocate(void *none, void *block, size_t old_size, size_t size) {
  static _Thread_local size_t refused_size;
  (void)none;
  if (size == 0) {
    free(block);
    return NULL;
  }
  if (block && size <= old_size) return __real_realloc(block, size);
  bool is_retry = refused_size == size;
  refused_size = !is_retry && inject_refuses(MEMORY, size) ? size : 0;
  return is_retry || refused_size ? NULL : __real_realloc(block, size);
}

static int panic(lua_State *L) {
  fprintf(stderr, "unprotected error: %s\n", lua_tostring(L, -1));
  abort();
}

static int push_integer(lua_State *L, long value) {
  lua_pushinteger(L, value);
  return 1;
}

/* attempt(resource, nth, count, f, argument) returns how many requests were refused, then as pcall.
 */
static int attempt(lua_State *L) {
  static const char *const resources[] = {"memory", "threads", "descriptors", NULL};
  long nth = (long)luaL_checkinteger(L, 2), count = (long)luaL_optinteger(L, 3, LONG_MAX);
  lua_settop(L, 5);
  inject_arm((enum resource)luaL_checkoption(L, 1, NULL, resources), nth, count);
  int status = lua_pcall(L, 1, 1, 0);
  push_integer(L, inject_disarm());
  lua_pushboolean(L, status == LUA_OK);
  lua_pushvalue(L, -3);
  return 3;
}

static int exempt(lua_State *L) {
  inject_exempt = lua_toboolean(L, 1);
  return 0;
}

/* capped(bytes, f) returns as pcall. */
static int capped(lua_State *L) {
  inject_cap((size_t)luaL_checkinteger(L, 1));
  int status = lua_pcall(L, 0, 1, 0);
  inject_cap(0);
  lua_pushboolean(L, status == LUA_OK);
  lua_insert(L, -2);
  return 2;
}

static void *call_on_thread(void *L) {
  return lua_pcall(L, lua_gettop(L) - 1, LUA_MULTRET, 0) == LUA_OK ? L : NULL;
}

/* Calls a function of this state on a new thread, which holds no locks and has no logs yet. */
static int on_new_thread(lua_State *L) {
  pthread_t thread;
  void *succeeded;
  if (pthread_create(&thread, NULL, call_on_thread, L) || pthread_join(thread, &succeeded)) abort();
  return succeeded ? lua_gettop(L) : lua_error(L);
}

/* Runs source text in a state that has not opened Tram, and returns its result as a string. */
static int in_new_state(lua_State *L) {
  lua_State *fresh = luaL_newstate();
  luaL_openlibs(fresh);
  bool failed = luaL_dostring(fresh, luaL_checkstring(L, 1));
  lua_pushstring(L, lua_tostring(fresh, -1));
  lua_close(fresh);
  return failed ? lua_error(L) : 1;
}

static int await_threads(lua_State *L) {
  (void)L;
  inject_await_threads();
  return 0;
}

/* in_storm(restart, f) returns as pcall. */
static int in_storm(lua_State *L) {
  storm_begin(lua_toboolean(L, 1));
  lua_pushboolean(L, lua_pcall(L, 0, 1, 0) == LUA_OK);
  storm_end();
  lua_insert(L, -2);
  return 2;
}

static int await_signals(lua_State *L) {
  storm_await((long)luaL_checkinteger(L, 1));
  return push_integer(L, storm_count());
}

static bool is_child;

/* A child has lost the stacks of the parent's other threads, and with them, pointers. */
int __lsan_is_turned_off(void) { return is_child; }

static long count_threads(void) {
  struct stat tasks;
  return stat("/proc/self/task", &tasks) == 0 ? (long)tasks.st_nlink - 2 : 0;
}

/* fork(file, lanes): the child's stderr goes to the file. A thread that is ending takes the
 * sanitizer's locks, so it first waits until there are only so many others. */
static int fork_process(lua_State *L) {
  FILE *const *log = luaL_checkudata(L, 1, LUA_FILEHANDLE);
  while (count_threads() > luaL_checkinteger(L, 2) + 1) sched_yield();
  fflush(NULL);
  pid_t child = fork();
  is_child = child == 0;
  if (child < 0 || (child == 0 && dup2(fileno(*log), STDERR_FILENO) < 0)) abort();
  return push_integer(L, child);
}

static int await_child(lua_State *L) {
  int status = -1;
  waitpid((pid_t)luaL_checkinteger(L, 1), &status, 0);
  return push_integer(L, status);
}

/* It forks at once, so the child must not allocate. */
static int child_may_use_tram(lua_State *L) {
  int status = -1;
  pid_t child = fork();
  if (child == 0) _exit(tram_sleep(0) != 0);
  lua_pushboolean(L, waitpid(child, &status, 0) == child && status == 0);
  return 1;
}

static int is_readable(lua_State *L) {
  lua_pushboolean(L, poll(&(struct pollfd){(int)luaL_checkinteger(L, 1), POLLIN, 0}, 1, 0) == 1);
  return 1;
}

static int pointer(lua_State *L) {
  lua_pushlightuserdata(L, (void *)(uintptr_t)luaL_checkinteger(L, 1));
  return 1;
}

static int open_faults(lua_State *L) {
  static const luaL_Reg functions[] = {{"attempt", attempt},
                                       {"capped", capped},
                                       {"exempt", exempt},
                                       {"on_new_thread", on_new_thread},
                                       {"in_new_state", in_new_state},
                                       {"await_threads", await_threads},
                                       {"in_storm", in_storm},
                                       {"await_signals", await_signals},
                                       {"fork", fork_process},
                                       {"await_child", await_child},
                                       {"is_readable", is_readable},
                                       {"pointer", pointer},
                                       {"child_may_use_tram", child_may_use_tram},
                                       {NULL, NULL}};
  lua_newtable(L);
  for (const luaL_Reg *each = functions; each->name; each++) {
    lua_pushcfunction(L, each->func);
    lua_setfield(L, -2, each->name);
  }
  return 1;
}

lua_State *__wrap_luaL_newstate(void) {
#if LUA_VERSION_NUM >= 505
  lua_State *L = lua_newstate(allocate, NULL, 0);
#else
  lua_State *L = lua_newstate(allocate, NULL);
#endif
  if (!L) return NULL;
  lua_atpanic(L, panic);
  inject_exempt = true;
  tram_lua_preload(L);
  lua_getfield(L, LUA_REGISTRYINDEX, "_PRELOAD");
  lua_pushcfunction(L, open_faults);
  lua_setfield(L, -2, "faults");
  lua_pop(L, 1);
  inject_exempt = false;
  return L;
}

int main(int argc, char **argv) {
  setenv("LUA_PATH", "./?.lua", 1);
  lua_State *L = luaL_newstate();
  luaL_openlibs(L);
  bool failed = luaL_dofile(L, argv[argc - 1]);
  if (failed) fprintf(stderr, "%s\n", lua_tostring(L, -1));
  lua_close(L);
  inject_await_threads();
  return failed;
}
