/* Stores, and the objects of those that are in a server. A handle holds only a label, so it crosses
 * as any other does. All that is done with one is done by the rock tram-redis, which a state loads
 * when it first needs it. remote_attempt.h has their part in transactions. */
#ifndef TRAM_LUA_CALL_REMOTE_H
#define TRAM_LUA_CALL_REMOTE_H

#include "../../sync/object.h"
#include "call.h"

enum remote_kind { REMOTE_VAR, REMOTE_QUEUE, REMOTE_TABLE, REMOTE_STORE, REMOTE_KINDS };

/* They have the names of the local kinds, but no `observe`, so C is never handed one. */
INTERNAL_EXTERN const struct shared_type remote_types[REMOTE_KINDS];

struct remote {
  struct object object;
  struct remote *store;   /* counted; NULL in a store */
  value_t label;          /* an object's name; a store's settings, or nil for the process's own */
  _Atomic bool is_closed; /* of a store */
};

/* The one of that kind at `index`, or NULL. */
INLINE struct remote *remote_test(lua_State *L, int index, enum remote_kind kind) {
  const struct handle *handle = handle_test(L, index);
  bool is_one = handle && handle->object && handle->object->type == &remote_types[kind];
  return unlikely(is_one) ? CONTAINER_OF(handle->object, struct remote, object.shared) : NULL;
}

/* Whether a remote var, queue or table is among the values from `first` up. */
INTERNAL bool remote_is_among(lua_State *L, int first);

/* Pushes a new one, labelled with the value at `label`. */
INTERNAL void remote_push_new(lua_State *L, enum remote_kind kind, struct remote *store, int label);

/* As a C function's last step: has the rock's function `name` take its place. */
INTERNAL int remote_call(lua_State *L, const char *name, bool trampolined);

/* The same inside a transaction, for a C function that may have no wrapper (see vm/wrap.h). */
INTERNAL int remote_call_in_body(lua_State *L, const char *name);

/* A C function: raises its argument, at the line of the nearest caller that is the program's. */
INTERNAL int remote_fail(lua_State *L);

#endif
