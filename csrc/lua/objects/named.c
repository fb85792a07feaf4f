#include "named.h"

#include "../call/call.h"

#include <search.h>

struct named {
  struct shared *object; /* counted */
  const char *name;
  size_t size;
};

static void *named_tree;
static pthread_mutex_t named_mutex = PTHREAD_MUTEX_INITIALIZER;

static int named_compare(const void *a, const void *b) {
  const struct named *x = a, *y = b;
  return x->size != y->size ? (x->size > y->size) - (x->size < y->size)
                            : memcmp(x->name, y->name, x->size);
}

static struct shared *named_find(const struct named *key) {
  pthread_mutex_lock(&named_mutex);
  struct named *const *found = tfind(key, &named_tree, named_compare);
  struct shared *object = found ? (*found)->object : NULL;
  pthread_mutex_unlock(&named_mutex);
  return object;
}

/* Returns the object that has the name now, or NULL if out of memory. */
static struct shared *named_offer(struct named offer) {
  struct named *entry = malloc(sizeof *entry + offer.size);
  if (!entry) return NULL;
  *entry = (struct named){offer.object, memcpy(entry + 1, offer.name, offer.size), offer.size};
  pthread_mutex_lock(&named_mutex);
  struct named *const *found = tsearch(entry, &named_tree, named_compare);
  const struct named *winner = found ? *found : NULL;
  if (winner == entry) shared_retain(offer.object);
  pthread_mutex_unlock(&named_mutex);
  if (winner != entry) free(entry);
  return winner ? winner->object : NULL;
}

static int named_get(lua_State *L) {
  struct named key = {0};
  luaL_checktype(L, 1, LUA_TSTRING);
  key.name = lua_tolstring(L, 1, &key.size);
  if (!lua_isnoneornil(L, 2)) check_callable(L, 2);
  context_tx(L); /* see os/fork.h */
  struct shared *object = named_find(&key);
  if (!object) {
    if (lua_isnoneornil(L, 2)) return lua_pushnil(L), slice_return(L, 1);
    /* A name is never undone, so neither is what `make` puts in the object. */
    lua_settop(L, 2);
    if (context_call_outside(L, 0) != LUA_OK) return lua_error(L);
    const struct handle *made = handle_test(L, 2);
    if (!made || !made->object)
      return luaL_error(L, "the function for tram.shared must return a Tram object, not %s",
                        handle_type_name(L, 2));
    key.object = made->object;
    if (!(object = named_offer(key))) raise_status(L, TRAM_ENOMEM);
  }
  handle_push(L, object);
  return slice_return(L, 1);
}

void named_open(lua_State *L) {
  lua_pushcfunction(L, named_get);
  lua_setfield(L, -2, "shared");
}
