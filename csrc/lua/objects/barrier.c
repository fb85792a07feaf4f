#include "barrier.h"

#include "../call/call.h"
#include "pending_wait.h"

static int lbarrier_new(lua_State *L) {
  uint64_t parties = check_count(L, 1, 1, "the number of parties");
  handle_new(L, &barrier_type);
  handle_adopt(L, barrier_new(parties));
  return slice_return(L, 1);
}

enum { BARRIER_SELF = 1, BARRIER_PENDING, BARRIER_TIMEOUT };

static int lbarrier_arrive_step(struct call *call, void *barrier) {
  struct arrival arrival = {barrier, 0};
  int result = barrier_arrive(call->tx, &arrival);
  call->number = (int64_t)arrival.round;
  return result;
}

static int lbarrier_arrive_finish(struct call *call) {
  int result = call_run(call, lbarrier_arrive_step, 0);
  if (result) return call_refuse(call, result);
  struct pending_wait *wait = lua_touserdata(call->L, BARRIER_PENDING);
  wait->arrival = (struct arrival){(tram_barrier *)call->self->object, (uint64_t)call->number};
  shared_retain(call->self->object);
  pending_wait_shift_timeout(call->L, BARRIER_TIMEOUT, -tram_now());
  return script_tail_call(call->L, &pending_wait_script, "wait_at_barrier", BARRIER_PENDING,
                          call->trampolined);
}

static int lbarrier_wait(lua_State *L) {
  struct call call = call_on(L, &barrier_type);
  call_read_timeout(&call, 2);
  if (call.tx->depth)
    return luaL_error(L,
                      "barrier:wait cannot be inside a transaction: the others must see it arrive");
  lua_settop(L, 2);
  pending_wait_push_new(L);
  lua_insert(L, BARRIER_PENDING);
  pending_wait_shift_timeout(L, BARRIER_TIMEOUT, tram_now());
  return call_finish(&call, lbarrier_arrive_finish);
}

void lbarrier_open(lua_State *L) {
  handle_define(L, &barrier_type, (const luaL_Reg[]){{"wait", lbarrier_wait}, {NULL, NULL}});
  lua_pushcfunction(L, lbarrier_new);
  lua_setfield(L, -2, "barrier");
}
