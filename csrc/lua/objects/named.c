#include "named.h"

#include "../call/call.h"
#include "store.h"

#include <search.h>

struct named {
  struct shared *object; /* counted; for a pool, its pack */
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

static bool named_is_pool(lua_State *L, int index) {
  int top = lua_gettop(L);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_getfield(L, -1, POOL_MODULE);
  bool is_pool = lua_getmetatable(L, index) && lua_rawequal(L, -1, -2);
  lua_settop(L, top);
  return is_pool;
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
    if (!(made && made->object) && !named_is_pool(L, 2))
      return luaL_error(L, "the function for tram.shared must return a Tram object, not %s",
                        handle_type_name(L, 2));
    key.object = value_shared(transfer_encode(L, 2, "result", 1));
    object = named_offer(key);
    shared_release(key.object);
    if (!object) raise_status(L, TRAM_ENOMEM);
  }
  transfer_push(L, value_of_shared(object));
  return slice_return(L, 1);
}

void named_open(lua_State *L) {
  lua_pushcfunction(L, named_get);
  lua_setfield(L, -2, "shared");
  lstore_open(L);
}
