#include "loop_bell.h"

#include "../../os/bell.h"
#include "../vm/guard.h"
#include "scheduler.h"

#include <string.h>

/* ---- Bells. But for the first, each function's first argument is one. ---- */

static int lbell_refuse(lua_State *L, int error) {
  lua_pushnil(L);
  lua_pushstring(L, strerror(error));
  return 2;
}

static int lbell_close(lua_State *L) {
  struct bell *bell = lua_touserdata(L, 1);
  struct ready_queue *queue = &state_of(L)->scheduler->woken;
  if (fork_is_cut_off) return 0;
  pthread_mutex_lock(&queue->mutex);
  if (queue->bell == bell) queue->bell = NULL;
  pthread_mutex_unlock(&queue->mutex);
  bell_close(bell);
  return 0;
}

/* (prefers_abstract): the bell, its name, and whether that is abstract; or nil and why not. */
static int lbell_listen(lua_State *L) {
  bool prefers_abstract = lua_toboolean(L, 1);
  struct bell *bell = guard_new(L, sizeof *bell, lbell_close);
  int error = bell_listen(bell, prefers_abstract);
  if (error) return lbell_refuse(L, error);
  lua_pushstring(L, bell->name);
  lua_pushboolean(L, bell->is_abstract);
  return 3;
}

static int lbell_accept(lua_State *L) {
  int error = bell_accept(lua_touserdata(L, 1));
  if (error) return lbell_refuse(L, error);
  lua_pushboolean(L, true);
  return 1;
}

static int lbell_ring(lua_State *L) {
  bell_ring(lua_touserdata(L, 1));
  return 0;
}

/* From now on it rings when it is time to step, in place of the descriptor. Step once first. */
static int lbell_attach(lua_State *L) {
  struct ready_queue *queue = &state_of(L)->scheduler->woken;
  pthread_mutex_lock(&queue->mutex);
  queue->ring = bell_ring;
  queue->bell = lua_touserdata(L, 1);
  pthread_mutex_unlock(&queue->mutex);
  state_of(L)->scheduler->spins_when_alone = true;
  return 0;
}

/* ---- Notices ---- */

struct notice {
  struct scheduler *scheduler;
  int slot;
  bool is_given, is_urgent;
};

/* On the thread that has the state, between its calls. */
static void notice_give(void *arg) {
  struct notice *notice = arg;
  notice->is_given = true;
  run_queue_wake(&notice->scheduler->queue, notice->slot);
  if (notice->is_urgent) ready_queue_signal(&notice->scheduler->woken);
}

/* (f): a notice, and the address of a C function to call once on that. The next step after that
 * calls `f`, which has to keep the notice alive. */
static int notice_new(lua_State *L) {
  struct scheduler *scheduler = state_of(L)->scheduler;
  struct notice *notice = lua_newuserdatauv(L, sizeof *notice, 0);
  lua_pushlightuserdata(L, (void *)(uintptr_t)notice_give);
  lua_pushvalue(L, 1);
  *notice = (struct notice){scheduler, run_queue_add(L, &scheduler->queue, NULL), false, false};
  return 2;
}

static int notice_is_given(lua_State *L) {
  lua_pushboolean(L, ((struct notice *)lua_touserdata(L, 1))->is_given);
  return 1;
}

/* (notice, is_urgent): whether giving it makes it time to step. */
static int notice_set_urgent(lua_State *L) {
  ((struct notice *)lua_touserdata(L, 1))->is_urgent = lua_toboolean(L, 2);
  return 0;
}

void loop_bell_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"listen", lbell_listen},
                                       {"accept", lbell_accept},
                                       {"ring", lbell_ring},
                                       {"attach", lbell_attach},
                                       {"close", lbell_close},
                                       {"new_notice", notice_new},
                                       {"is_given", notice_is_given},
                                       {"set_urgent", notice_set_urgent},
                                       {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  lua_setfield(L, -2, "for_adapters");
}
