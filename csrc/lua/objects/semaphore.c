#include "semaphore.h"

#include "../../data/semaphore.h"
#include "../call/call.h"

static int lsemaphore_new(lua_State *L) {
  uint64_t permits = check_count(L, 1, 0, "the number of permits");
  handle_new(L, &semaphore_type);
  handle_adopt(L, semaphore_new(permits));
  return slice_return(L, 1);
}

static int lsemaphore_acquire_step(struct call *call, void *semaphore) {
  return semaphore_acquire(call->tx, semaphore);
}

static int lsemaphore_acquire_finish(struct call *call) {
  return call_run_simply(call, lsemaphore_acquire_step, true);
}

static int lsemaphore_acquire(lua_State *L) {
  struct call call = call_on(L, &semaphore_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lsemaphore_acquire_finish);
}

static int lsemaphore_release_step(struct call *call, void *semaphore) {
  return semaphore_release(call->tx, semaphore);
}

static int lsemaphore_release_finish(struct call *call) {
  return call_run_simply(call, lsemaphore_release_step, false);
}

static int lsemaphore_release(lua_State *L) {
  struct call call = call_on(L, &semaphore_type);
  return call_finish(&call, lsemaphore_release_finish);
}

void lsemaphore_open(lua_State *L) {
  static const luaL_Reg methods[] = {
      {"acquire", lsemaphore_acquire}, {"release", lsemaphore_release}, {NULL, NULL}};
  handle_define(L, &semaphore_type, methods);
  lua_pushcfunction(L, lsemaphore_new);
  lua_setfield(L, -2, "semaphore");
}
