#include "holder.h"

#include "../../sync/lock.h"
#include "../transfer/handle.h"
#include "../vm/wrap.h"

#include <string.h>

/* Keys in the registry. The first is for a weak table from coroutines to their notes: a table from
 * handles to holds, with the weak set of the resumers at HOLDER_RESUMERS. */
static char holder_notes_key, holder_main_key;

enum { HOLDER_RESUMERS = 1, HOLDER_STACK = 16, HOLDER_MOST_LEVELS = 200 };

struct hold {
  uint64_t owner_id;
  uint64_t least_depth[HOLD_KINDS]; /* at which it has each latch; 0 if it did not ask for that */
  uintptr_t stack;
  bool is_threads;     /* its owner is a thread */
  bool knows_resumers; /* otherwise C resumed it, or one of them */
  const void *refused; /* the last caller that was found to be no relation */
};

/* LuaJIT has no way to ask for the main thread. */
void holder_open(lua_State *L) {
  if (COMPAT_LUAJIT) {
    if (!lua_pushthread(L)) lua_pushboolean(L, false), lua_replace(L, -2);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &holder_main_key);
  }
}

static lua_State *holder_main_thread(lua_State *L) {
  if (!COMPAT_LUAJIT) return compat_hooked_thread(L);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &holder_main_key);
  lua_State *main_thread = lua_tothread(L, -1);
  lua_pop(L, 1);
  return main_thread;
}

/* Pushes a coroutine that is active, and returns whether it is the main one. */
static bool holder_push_thread(lua_State *L, lua_State *co) {
  if (co != L && !lua_checkstack(co, 1)) raise_status(L, TRAM_ENOMEM);
  bool is_main = lua_pushthread(co);
  if (co != L) lua_xmove(co, L, 1);
  return is_main;
}

/* What a transaction does is done by the coroutine that began it. */
static lua_State *holder_caller(lua_State *L, const tram_tx *tx) {
  const struct lua_frame *frame = frame_of(tx->foreign);
  while (frame && frame->enclosing) frame = frame_of(frame->enclosing);
  if (!frame || lua_topointer(frame->L, LUA_REGISTRYINDEX) != lua_topointer(L, LUA_REGISTRYINDEX))
    return L;
  return frame->caller ? frame->caller : frame->L;
}

static struct cell *holder_latch(struct shared *object, enum hold_kind kind) {
  return kind == HOLD_LOCK ? &((tram_lock *)object_of(object))->holder : &object_of(object)->latch;
}

static uint64_t holder_depth(struct shared *object, enum hold_kind kind, uint64_t owner_id) {
  uint64_t word = cell_committed(holder_latch(object, kind));
  return latch_is_held_by(word, owner_id) ? latch_depth(word) : 0;
}

static bool holder_has(const struct hold *hold, struct shared *object, enum hold_kind kind) {
  return object && hold->least_depth[kind] &&
         holder_depth(object, kind, hold->owner_id) >= hold->least_depth[kind];
}

/* Both indices are relative to the top. */
static void holder_clear(lua_State *L, int key, int table) {
  lua_pushvalue(L, key);
  lua_pushnil(L);
  lua_rawset(L, table - 2);
}

/* ---- Who may share with a holder ---- */

/* Pops a coroutine or what coroutine.wrap made of one, and returns that; or else NULL. */
static lua_State *holder_pop_coroutine(lua_State *L) {
  int value = lua_gettop(L);
  const char *name;
  for (int n = 1; COMPAT_LUAJIT && (name = lua_getupvalue(L, value, n)); n++) {
    if (strcmp(name, WRAP_UPVALUE) == 0) break;
    lua_pop(L, 1);
  }
  if (lua_iscfunction(L, -1)) lua_getupvalue(L, -1, 1);
  lua_State *co = lua_tothread(L, -1);
  lua_settop(L, value - 1);
  return co;
}

/* The coroutine that `co` is resuming, if it does that by a function of Lua's or Tram's. */
static lua_State *holder_resumed_by(lua_State *L, lua_State *co) {
  lua_Debug frame;
  if (lua_status(co) != LUA_OK || !lua_getstack(co, 0, &frame) || !lua_checkstack(co, 1))
    return NULL;
  lua_getinfo(co, "f", &frame);
  lua_xmove(co, L, 1);
  lua_State *resumed = holder_pop_coroutine(L);
  return resumed ? resumed : lua_tothread(co, 1);
}

/* If resumes lead from `first` to `holder`, adds those on the way to the notes on top of the stack.
 */
static bool holder_note_resumers(lua_State *L, lua_State *first, lua_State *holder) {
  lua_State *co = first, *resumers[HOLDER_MOST_LEVELS];
  int count = 0;
  for (; co && co != holder && count < HOLDER_MOST_LEVELS; co = holder_resumed_by(L, co)) {
    if (co == L) return false;
    resumers[count++] = co;
  }
  if (co != holder || !count) return false;
  if (lua_rawgeti(L, -1, HOLDER_RESUMERS) == LUA_TNIL) {
    lua_pop(L, 1);
    context_new_weak_table(L);
  }
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) holder_clear(L, -2, -3);
  while (count--) {
    holder_push_thread(L, resumers[count]);
    lua_pushboolean(L, true);
    lua_rawset(L, -3);
  }
  lua_rawseti(L, -2, HOLDER_RESUMERS);
  return true;
}

/* Whether a function that is running in `co` has `generator` in a local variable; or as the
 * iterator of a `for`, which is the first of that loop's hidden variables. */
static bool holder_is_local_of(lua_State *L, lua_State *co, const lua_State *generator,
                               bool as_iterator) {
  lua_Debug frame;
  for (int level = 1; level < HOLDER_MOST_LEVELS && lua_getstack(co, level, &frame); level++) {
    const char *name;
    bool was_hidden = false;
    for (int n = 1; lua_checkstack(co, 1) && (name = lua_getlocal(co, &frame, n)); n++) {
      if (co != L) lua_xmove(co, L, 1);
      bool is_hidden = strncmp(name, "(for ", strlen("(for ")) == 0;
      if (as_iterator && (!is_hidden || was_hidden))
        lua_pop(L, 1);
      else if (holder_pop_coroutine(L) == generator)
        return true;
      was_hidden = is_hidden;
    }
  }
  return false;
}

/* The iterator of a `for` is no host's coroutine. So it holds for the one that runs the loop, and
 * shares with whatever that resumes. The set of its resumers is on top of the stack. */
static bool holder_is_iterated(lua_State *L, lua_State *caller, const lua_State *co,
                               const struct hold *hold) {
  for (int i = 0; co && i < HOLDER_MOST_LEVELS; i++) {
    if (holder_is_local_of(L, caller, co, true)) return true;
    lua_State *user = NULL;
    for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1))
      if (holder_is_local_of(L, lua_tothread(L, -2), co, true)) user = lua_tothread(L, -2);
    if (user && lua_status(user) == LUA_OK) return stack_is_current(hold->stack);
    co = user;
  }
  return false;
}

/* nginx resumes generators itself, so to Lua even their resumers are suspended. Its own
 * coroutine.status knows better, and takes those of other requests for dead. Pushes that. */
static bool holder_push_nginx_status(lua_State *L, int holder) {
  if (lua_getfield(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE) != LUA_TTABLE ||
      lua_getfield(L, -1, "ngx") != LUA_TTABLE || lua_getfield(L, -2, "coroutine") != LUA_TTABLE ||
      lua_getfield(L, -1, "status") != LUA_TFUNCTION)
    return false;
  lua_pushvalue(L, holder);
  return lua_pcall(L, 1, 1, 0) == LUA_OK && lua_type(L, -1) == LUA_TSTRING;
}

/* For a holder that is suspended. Its notes follow it on the stack. It leaves values there. */
static bool holder_is_related(lua_State *L, lua_State *caller, int holder,
                              const struct hold *hold) {
  bool is_main = holder_push_thread(L, caller);
  if (hold->knows_resumers) {
    lua_rawgeti(L, holder + 1, HOLDER_RESUMERS);
    lua_insert(L, -2);
    if (lua_rawget(L, -2) != LUA_TNIL) return true;
    lua_pop(L, 1);
    return holder_is_iterated(L, caller, lua_tothread(L, holder), hold);
  }
  if (holder_push_nginx_status(L, holder))
    return !is_main && (strcmp(lua_tostring(L, -1), "normal") == 0 ||
                        strcmp(lua_tostring(L, -1), "suspended") == 0);
  return (is_main && !holder_main_thread(L)) ||
         holder_is_local_of(L, caller, lua_tothread(L, holder), false);
}

static bool holder_admits(lua_State *L, lua_State *caller, int holder, struct hold *hold) {
  lua_State *co = lua_tothread(L, holder);
  if (co == caller) return true;
  /* One that is active has resumed the caller, unless it is on another fiber. */
  if (lua_status(co) == LUA_OK) return stack_is_current(hold->stack);
  int top = lua_gettop(L);
  bool is_related = hold->refused != caller && holder_is_related(L, caller, holder, hold);
  if (!is_related) hold->refused = caller;
  lua_settop(L, top);
  return is_related;
}

/* ---- At each call ---- */

static bool holder_has_ended(lua_State *co) {
  lua_Debug frame;
  return lua_status(co) == LUA_OK ? !lua_getstack(co, 0, &frame) : lua_status(co) != LUA_YIELD;
}

/* With a holder and its notes on top of the stack. Returns whether any of those still counts. */
static bool holder_bar_notes(lua_State *L, tram_tx *tx, lua_State *caller) {
  int holder = lua_gettop(L) - 1, notes = holder + 1;
  struct owner *own = &tx->thread->own, *owner = tx_owner(tx);
  bool counts = tx_thread_is_in_transaction(tx); /* its commit may take them yet */
  for (lua_pushnil(L); lua_next(L, notes); lua_pop(L, 1)) {
    const struct handle *handle = lua_touserdata(L, -2);
    struct hold *hold = lua_touserdata(L, -1);
    for (enum hold_kind kind = 0; handle && kind < HOLD_KINDS; kind++) {
      if (!holder_has(hold, handle->object, kind)) {
        if (!tx_thread_is_in_transaction(tx)) hold->least_depth[kind] = 0;
        continue;
      }
      counts = true;
      const void *word = &holder_latch(handle->object, kind)->value;
      /* If the state has moved, another thread owns it, but could not release it either. */
      bool is_shared = hold->owner_id == owner->id, has_moved = hold->is_threads && owner == own;
      if (is_shared ? holder_admits(L, caller, holder, hold) : !has_moved) continue;
      if (!ARRAY_RESERVE(own->barred, 1)) raise_status(L, TRAM_ENOMEM);
      *ARRAY_PUSH(own->barred) = word;
    }
    if (!handle || hold->least_depth[HOLD_OBJECT] || hold->least_depth[HOLD_LOCK]) continue;
    holder_clear(L, -2, -3);
  }
  return counts;
}

static void holder_bar(lua_State *L, struct state *state, tram_tx *tx) {
  lua_State *caller = holder_caller(L, tx);
  bool is_alone =
      caller == state->sole_holder.co && tx_owner(tx)->id == state->sole_holder.owner_id;
  if (!is_alone && compat_in_finalizer(L)) return;
  tx->thread->own.barred.count = 0;
  if (is_alone) return;
  luaL_checkstack(L, HOLDER_STACK, NULL);
  bool has_any = false;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &holder_notes_key);
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) {
    if (!holder_has_ended(lua_tothread(L, -2)) && holder_bar_notes(L, tx, caller))
      has_any = true;
    else
      holder_clear(L, -2, -3);
  }
  lua_pop(L, 1);
  if (!has_any) state->hooks.bar_latches = NULL;
}

/* ---- Taking a latch ---- */

/* With the holder on top of the stack. */
static NOINLINE void holder_add(lua_State *L, struct state *state, tram_tx *tx, int index,
                                enum hold_kind kind) {
  int holder = lua_gettop(L), table = holder + 1, notes = holder + 2;
  lua_State *co = lua_tothread(L, holder);
  struct owner *owner = tx_owner(tx);
  if (!owner->id) owner_identify(owner);
  luaL_checkstack(L, HOLDER_STACK, NULL);
  context_push_weak_table(L, &holder_notes_key);
  lua_pushvalue(L, holder);
  if (lua_rawget(L, table) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_createtable(L, 1, 1);
  }
  lua_pushvalue(L, index);
  struct hold *hold = lua_rawget(L, notes) == LUA_TNIL ? NULL : lua_touserdata(L, -1);
  lua_pop(L, 1);
  bool is_new = !hold;
  if (is_new) {
    lua_pushvalue(L, index);
    hold = lua_newuserdatauv(L, sizeof *hold, 0);
    *hold = (struct hold){0};
    lua_rawset(L, notes);
  }
  const struct handle *handle = lua_touserdata(L, index);
  if (hold->owner_id != owner->id)
    *hold = (struct hold){.owner_id = owner->id, .is_threads = !owner->is_counted};
  if (!holder_has(hold, handle->object, HOLD_OBJECT) &&
      !holder_has(hold, handle->object, HOLD_LOCK)) {
    hold->stack = STACK_HERE();
    hold->refused = NULL;
    hold->knows_resumers = holder_note_resumers(L, holder_main_thread(L), co) ||
                           holder_note_resumers(L, state->resumed.root, co);
  }
  if (handle->object && !holder_has(hold, handle->object, kind))
    hold->least_depth[kind] = holder_depth(handle->object, kind, owner->id) + 1;
  lua_pushvalue(L, holder);
  lua_insert(L, -2);
  lua_rawset(L, table);
  lua_pop(L, 1);
  bool is_alone = !state->hooks.bar_latches || (!is_new && state->sole_holder.co == co);
  state->sole_holder = (struct sole_holder){is_alone && kind == HOLD_LOCK ? co : NULL, owner->id};
  state->hooks.bar_latches = holder_bar;
}

void holder_note(lua_State *L, tram_tx *tx, int index, enum hold_kind kind) {
  if (tx->thread->acting.pinned) return; /* an event loop says whose it is */
  struct state *state = ((const struct handle *)lua_touserdata(L, index))->state;
  if (!state) state = state_of(L);
  if (state->running.co) return; /* a task's generators all act for it */
  bool is_never_suspended =
      holder_push_thread(L, holder_caller(L, tx)) && stack_is_threads(STACK_HERE());
  if (!is_never_suspended && !compat_in_finalizer(L)) holder_add(L, state, tx, index, kind);
  lua_pop(L, 1);
}
