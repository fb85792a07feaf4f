/* Handles: the userdata through which a Lua state holds a shared object. */
#ifndef TRAM_LUA_TRANSFER_HANDLE_H
#define TRAM_LUA_TRANSFER_HANDLE_H

#include "../vm/state.h"

struct handle {
  const void *mark;      /* &handle_mark, which tells a handle from other userdata */
  struct shared *object; /* a counted reference; NULL once the handle is finalized */
  struct state *state;   /* spares a method the look-up; NULL in a copy that LuaLanes made */
};

INTERNAL_EXTERN char handle_mark;

/* Sets up what handles need in this state. */
INTERNAL void handle_open(lua_State *L);

/* For a state that is closing. Lua does not finalize the handles made from then on, so this
 * releases those, and refuses more. */
INTERNAL void handle_close(lua_State *L);

/* Gives up the reference of a handle, which may be NULL or finalized already. */
INTERNAL void handle_finalize(struct handle *handle);

/* Makes the metatable for handles of `type` in this state. Names that start with two underscores
 * become metamethods, and the others methods. */
INTERNAL void handle_define(lua_State *L, const struct shared_type *type, const luaL_Reg *methods);

/* Pushes the table of those metatables, by their __name. */
INTERNAL void handle_push_kinds(lua_State *L);

/* Lists the table on top of the stack there, so that the functions in its __index cross. */
INTERNAL void handle_add_kind(lua_State *L);

/* Pushes a handle that has no object yet, so that nothing can fail between making an object and
 * handing it to Lua. Follow with handle_adopt. */
INTERNAL struct handle *handle_new(lua_State *L, const struct shared_type *type);

/* Gives the new handle on top of the stack the caller's reference to `object`. NULL raises "not
 * enough memory". */
INTERNAL void handle_adopt(lua_State *L, void *object);

/* Pushes this state's handle for `object`, which the caller keeps alive meanwhile. May raise. */
INTERNAL void handle_push(lua_State *L, struct shared *object);

/* The same, if the state has one already; otherwise it pushes nothing. It allocates nothing, and
 * needs two free slots. */
INTERNAL bool handle_push_known(lua_State *L, struct shared *object);

/* The object of argument `index`, which may be of any type; raises if there is none. */
INTERNAL struct shared *handle_check_any(lua_State *L, int index);

/* The handle at `index`, or NULL if that is something else. */
INLINE struct handle *handle_test(lua_State *L, int index) {
  struct handle *handle = lua_touserdata(L, index);
  if (!handle || lua_rawlen(L, index) != sizeof *handle) return NULL;
  return handle->mark == &handle_mark ? handle : NULL;
}

/* For messages: an object's kind, or else the value's Lua type. */
INTERNAL const char *handle_type_name(lua_State *L, int index);

INTERNAL NORETURN void handle_refuse(lua_State *L, int index, const struct shared_type *type);

/* Argument `index`; raises unless that is a live handle of `type`. */
INLINE struct handle *handle_check(lua_State *L, int index, const struct shared_type *type) {
  struct handle *handle = handle_test(L, index);
  if (unlikely(!handle || !handle->object || handle->object->type != type))
    handle_refuse(L, index, type);
  return handle;
}

#endif
