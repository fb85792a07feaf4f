#include "scheduler.h"

#include "../call/ctrl_c.h"
#include "../call/wait.h"
#include "../lanes/cancel.h"
#include "../vm/context.h"
#include "../vm/guard.h"

static char scheduler_key; /* in the registry */

static struct ready_queue *scheduler_queue(lua_State *L) { return &state_of(L)->scheduler->queue; }

/* Sleeps until a call may be ready, or until a signal. Its argument says whether to heed Ctrl-C. */
static int scheduler_idle(lua_State *L) {
  struct ready_queue *queue = scheduler_queue(L);
  if (ready_queue_spin(queue)) return 0;
  tram_tx *tx = context_tx(L);
  struct lua_wait wait = wait_hooks_for(L, tx, lua_toboolean(L, 1));
  nanos_t deadline = ready_queue_deadline(queue);
  int status = sleep_once(tx, false, &queue->parker, deadline,
                          deadline == NEVER ? SLEEP_ENDLESS : SLEEP_TIMED, &wait.hooks);
  return status == STATUS_RAISED ? lua_error(L) : 0;
}

static int scheduler_sees_ctrl_c(lua_State *L) {
  lua_pushboolean(L, !cancel_own_lane && ctrl_c_is_pending(L));
  return 1;
}

/* Raises what Ctrl-C raises, for the coroutine in argument 1; or returns, if it was not that. The
 * main one is not to be interrupted twice. */
static int scheduler_obey_ctrl_c(lua_State *L) {
  if (ctrl_c_obey(L)) return 0;
  lua_State *hooked = compat_hooked_thread(L);
  if (lua_tothread(L, 1) == hooked) lua_sethook(hooked, NULL, 0, 0);
  return lua_error(L);
}

/* Seconds until the next deadline, or nil. */
static int scheduler_time_left(lua_State *L) {
  const struct ready_queue *queue = scheduler_queue(L);
  nanos_t deadline = ready_queue_deadline(queue), now = deadline == NEVER ? 0 : clock_now();
  if (deadline == NEVER)
    lua_pushnil(L);
  else
    lua_pushnumber(L, deadline > now ? clock_seconds(deadline - now) : 0);
  return 1;
}

static int scheduler_signal(lua_State *L) {
  ready_queue_signal(scheduler_queue(L));
  return 0;
}

static int scheduler_pollfd(lua_State *L) {
  int fd, error = ready_queue_open_fd(scheduler_queue(L), &fd);
  if (error)
    return luaL_error(L, "cannot make a descriptor for the event loop: %s", strerror(error));
  lua_pushinteger(L, fd);
  return 1;
}

static int scheduler_lane_is_cancelled(lua_State *L) {
  lua_pushboolean(L, cancel_own_lane && atomic_load(&cancel_own_lane->tx->thread->own.cancelled));
  return 1;
}

static int scheduler_close(lua_State *L) {
  struct scheduler *scheduler = lua_touserdata(L, 1);
  struct state *state = state_of(L);
  if (state->scheduler == scheduler) state->hooks.park = NULL;
  if (fork_is_cut_off) return 0;
  if (scheduler->lane) thread_on_cancel(scheduler->lane, NULL, NULL);
  scheduler->lane = NULL;
  if (!scheduler->queue.waiters) ready_queue_close(&scheduler->queue);
  return 0;
}

static struct scheduler *scheduler_new(lua_State *L) {
  struct scheduler *scheduler = guard_new(L, sizeof *scheduler, scheduler_close);
  ready_queue_init(&scheduler->queue);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &scheduler_key);
  if (cancel_own_lane) {
    scheduler->lane = cancel_own_lane->tx->thread;
    thread_on_cancel(scheduler->lane, ready_queue_signal, &scheduler->queue);
  }
  return scheduler;
}

void scheduler_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"idle", scheduler_idle},
                                       {"sees_ctrl_c", scheduler_sees_ctrl_c},
                                       {"obey_ctrl_c", scheduler_obey_ctrl_c},
                                       {"time_left", scheduler_time_left},
                                       {"signal", scheduler_signal},
                                       {"pollfd", scheduler_pollfd},
                                       {"lane_is_cancelled", scheduler_lane_is_cancelled},
                                       {NULL, NULL}};
  struct state *state = state_of(L);
  if (!state->scheduler) state->scheduler = scheduler_new(L);
  luaL_setfuncs(L, functions, 0);
  lua_pushboolean(L, COMPAT_LUAJIT);
  lua_setfield(L, -2, "HOOK_IS_GLOBAL");
}
