/* A Lua module that stands in for hosts: fibers that switch C stacks, as Tarantool's do, and C
 * functions that yield, as nginx's and HAProxy's do. */
#include <lauxlib.h>
#include <lua.h>
#include <stdbool.h>
#include <stdlib.h>
#include <ucontext.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(saved, stack, size) ((void)(saved))
#define __sanitizer_finish_switch_fiber(saved, stack, size) ((void)(saved))
#endif

enum { STACK_SIZE = 512 * 1024 };

struct fiber {
  ucontext_t own, caller;
  const void *caller_stack;
  size_t caller_stack_size;
  lua_State *L;
  char *stack; /* NULL once it has ended */
  int status;
  bool is_done;
};

static struct fiber *current;

static void leave(struct fiber *self) {
  void *saved = NULL;
  __sanitizer_start_switch_fiber(&saved, self->caller_stack, self->caller_stack_size);
  swapcontext(&self->own, &self->caller);
  __sanitizer_finish_switch_fiber(saved, &self->caller_stack, &self->caller_stack_size);
}

static void fiber_main(void) {
  struct fiber *self = current;
  __sanitizer_finish_switch_fiber(NULL, &self->caller_stack, &self->caller_stack_size);
  self->status = lua_pcall(self->L, lua_gettop(self->L) - 1, 1, 0);
  self->is_done = true;
  leave(self);
}

/* Runs the fiber until it pauses, and returns nothing; or until it ends, and returns as pcall. */
static int go_on(lua_State *L) {
  struct fiber *self = lua_touserdata(L, lua_upvalueindex(1)), *caller = current;
  if (self->is_done) return luaL_error(L, "the fiber has ended");
  void *saved = NULL;
  current = self;
  __sanitizer_start_switch_fiber(&saved, self->stack, STACK_SIZE);
  swapcontext(&self->caller, &self->own);
  __sanitizer_finish_switch_fiber(saved, NULL, NULL);
  current = caller;
  if (!self->is_done) return 0;
  free(self->stack);
  lua_pushboolean(L, self->status == 0);
  lua_xmove(self->L, L, 1);
  return 2;
}

/* (f, ...): a function that runs the new fiber. */
static int new_fiber(lua_State *L) {
  int count = lua_gettop(L);
  struct fiber *self = lua_newuserdata(L, sizeof *self);
  *self = (struct fiber){.L = lua_newthread(L), .stack = malloc(STACK_SIZE)};
  if (!self->stack || getcontext(&self->own)) abort();
  self->own.uc_stack = (stack_t){.ss_sp = self->stack, .ss_size = STACK_SIZE};
  makecontext(&self->own, fiber_main, 0);
  lua_pushcclosure(L, go_on, 2);
  lua_insert(L, 1);
  lua_xmove(L, self->L, count);
  return 1;
}

static int pause_fiber(lua_State *L) {
  (void)L;
  leave(current);
  return 0;
}

/* Calls a function in a new Lua thread, far down the same C stack. */
static int call_from_afar(lua_State *L) {
  volatile char distance[128 * 1024];
  distance[0] = distance[sizeof distance - 1] = 0;
  lua_State *thread = lua_newthread(L);
  lua_pushvalue(L, 1);
  lua_xmove(L, thread, 1);
  lua_pushboolean(L, lua_pcall(thread, 0, 0, 0) == distance[0]);
  return 1;
}

/* As a host resumes a request. Returns whether the coroutine has not failed, and else why. */
static int resume(lua_State *L) {
  lua_State *co = lua_tothread(L, 1);
#if LUA_VERSION_NUM >= 504
  int status = lua_resume(co, L, 0, &(int){0});
#elif LUA_VERSION_NUM == 503
  int status = lua_resume(co, L, 0);
#else
  int status = lua_resume(co, 0);
#endif
  lua_pushboolean(L, status <= LUA_YIELD);
  if (status > LUA_YIELD) lua_xmove(co, L, 1);
  return status > LUA_YIELD ? 2 : 1;
}

static int yield_once(lua_State *L) { return lua_yield(L, 0); }

#if LUA_VERSION_NUM >= 503
static int yield_again(lua_State *L, int status, lua_KContext context) {
  (void)status;
  return lua_yieldk(L, 0, context, yield_again);
}

static int yield_for_ever(lua_State *L) { return yield_again(L, LUA_OK, 0); }
#else
#define yield_for_ever yield_once
#endif

int luaopen_fibers(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"new", new_fiber}, {"pause", pause_fiber},     {"call_from_afar", call_from_afar},
      {"resume", resume}, {"yield_once", yield_once}, {"yield_for_ever", yield_for_ever},
      {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  return 1;
}
