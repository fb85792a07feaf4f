#include "cancel.h"

#include "../call/cancelled.h"
#include "../vm/guard.h"
#include "../vm/raise.h"
#include "../vm/script.h"

INTERNAL_DEFINE THREAD_LOCAL struct lane *cancel_own_lane;

/* ---- The hook ---- */

enum { HOOK_EVERY = 50, GRACE_HOOKS = 200 };
#define GRACE_SECONDS 0.1

/* Whether the coroutine may still be dealing with an item that it took before it was cancelled. */
static bool cancel_is_in_grace(struct cancel_delivery *delivery) {
  if (!delivery->takes_items) return false;
  if (!delivery->grace_hooks++) delivery->grace_ends = clock_after(clock_now(), GRACE_SECONDS);
  return delivery->grace_hooks <= GRACE_HOOKS && clock_now() < delivery->grace_ends;
}

static void cancel_hook(lua_State *L, lua_Debug *where) {
  tram_tx *tx = tx_of_thread;
  if (tx && cancelled_is_pending(tx)) {
    lua_getinfo(L, "S", where);
    bool is_ours = strcmp(where->source, SCRIPT_CHUNK_NAME) == 0;
    if (is_ours || cancel_is_in_grace(&tx_owner(tx)->delivery) || !cancelled_may_raise(L, tx)) {
      /* A loop that is mostly in Tram's code must not be met there every time. */
      lua_sethook(L, cancel_hook, LUA_MASKCOUNT, is_ours ? 1 : HOOK_EVERY);
      return;
    }
    lua_sethook(L, NULL, 0, 0);
    raise_status(L, TRAM_ECANCELLED);
  }
  lua_sethook(L, NULL, 0, 0);
  /* The signal may have come just before that. */
  if (tx && cancelled_is_pending(tx)) lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
}

void cancel_check(lua_State *L, const tram_tx *tx) {
  fence_lightly(); /* the handler runs on this thread */
  if (cancelled_is_pending(tx)) lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
}

lua_State *cancel_aim(lua_State *L) {
  if (!cancel_own_lane) return NULL;
  lua_State *previous = atomic_load_explicit(&cancel_own_lane->interruptible, memory_order_relaxed);
  atomic_store_explicit(&cancel_own_lane->interruptible, L, memory_order_relaxed);
  return previous;
}

/* ---- Coroutines that C resumes. The signal hooks them all, and may come at any point. ---- */

/* A userdata that keeps its coroutine alive until it is finalized, which is when nothing else does.
 */
struct followed {
  lua_State *co;
  struct followed *_Atomic next;
  struct followed *_Atomic *link; /* what points to it; NULL if it is not in the list */
};

static char cancel_followed_key; /* in the registry: a table from coroutines to those */

static int cancel_unfollow(lua_State *L) {
  struct followed *self = lua_touserdata(L, 1), *next = self->next;
  if (!self->link) return 0;
  *self->link = next;
  if (next) next->link = self->link;
  self->link = NULL;
  return 0;
}

void cancel_follow(lua_State *L, int index) {
  if (COMPAT_LUAJIT || !cancel_own_lane) return; /* there, one hook serves every coroutine */
  int top = lua_gettop(L);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &cancel_followed_key) == LUA_TNIL) {
    lua_createtable(L, 0, 1);
    lua_pushliteral(L, "k");
    lua_setfield(L, -2, "__mode");
    lua_pushvalue(L, -1);
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &cancel_followed_key);
  }
  lua_pushvalue(L, index);
  struct followed *self = guard_new(L, sizeof *self, cancel_unfollow);
  lua_pushvalue(L, index);
  lua_setuservalue(L, -2);
  lua_rawset(L, -3);
  struct followed *next = cancel_own_lane->followed;
  *self = (struct followed){lua_tothread(L, index), next, &cancel_own_lane->followed};
  if (next) next->link = &self->next;
  cancel_own_lane->followed = self;
  cancel_check(self->co, cancel_own_lane->tx);
  lua_settop(L, top);
}

/* ---- The interrupt ---- */

static void cancel_on_interrupt(struct interrupt *interrupt) {
  struct lane *lane = CONTAINER_OF(interrupt, struct lane, interrupt);
  lua_State *L = atomic_load(&lane->interruptible);
  if (!L) return;
  lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
  for (const struct followed *each = lane->followed; each; each = each->next)
    lua_sethook(each->co, cancel_hook, LUA_MASKCOUNT, 1);
}

void cancel_lane(struct lane *lane) {
  /* A lane that is not yet interruptible will find the flag when it becomes so. */
  if (thread_cancel(lane->tx->thread) && atomic_load(&lane->interruptible))
    interrupt_send(&lane->interrupt);
}

void cancel_allow(struct lane *lane, lua_State *L) {
  cancel_own_lane = L ? lane : NULL;
  if (L) interrupt_accept(&lane->interrupt, cancel_on_interrupt);
  atomic_store(&lane->interruptible, L);
  if (L)
    cancel_check(L, lane->tx);
  else
    interrupt_refuse();
}
