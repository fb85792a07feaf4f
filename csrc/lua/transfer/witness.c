#include "witness.h"

#include <string.h>

static char witness_metatable_key; /* in the registry */

enum { WITNESS_INTEGER = 100 }; /* a type that no Lua has */

/* One pass over the inner values. A survey finds them, and a record or a check follows its list. */
enum { PASS_SURVEY, PASS_RECORD, PASS_CHECK };

struct witness_pass {
  lua_State *L;
  int values; /* on the stack, as is the survey's set of what it has met, just above */
  struct witness self;
  size_t done;
  enum witness_care care;
  witness_filter *is_inner;
  witness_visit *visit;
  void *context;
};

static struct witness_word witness_plain_word(lua_State *L, int index) {
  struct witness_word word = {0, lua_type(L, index)};
  if (word.type == LUA_TSTRING) {
    word.bits = (uintptr_t)lua_tostring(L, index);
  } else if (lua_isinteger(L, index)) {
    word = (struct witness_word){(uint64_t)lua_tointeger(L, index), WITNESS_INTEGER};
  } else if (word.type == LUA_TNUMBER) {
    memcpy(&word.bits, &(double){(double)lua_tonumber(L, index)}, sizeof word.bits);
  } else {
    word.bits = (uint64_t)lua_toboolean(L, index);
  }
  return word;
}

/* A string stays as a key, so that no other can come to have its address. */
static void witness_meet(struct witness_pass *pass, int index) {
  lua_State *L = pass->L;
  int type = lua_type(L, index), set = type == LUA_TSTRING ? pass->values : pass->values + 1;
  if (type < LUA_TSTRING) return;
  lua_pushvalue(L, index);
  lua_pushvalue(L, -1);
  bool is_new = lua_rawget(L, set) == LUA_TNIL;
  lua_pop(L, 1);
  if (is_new && type != LUA_TSTRING) {
    bool is_inner = pass->is_inner(L, pass->context);
    lua_pushvalue(L, -1);
    lua_rawseti(L, pass->values, is_inner ? ++pass->self.inner : -++pass->self.outer);
  }
  lua_pushboolean(L, true);
  lua_rawset(L, set);
}

INLINE bool witness_word(struct witness_pass *pass, struct witness_word word, int purpose) {
  if (purpose == PASS_SURVEY) return ++pass->self.words;
  if (pass->done == pass->self.words) return false;
  struct witness_word *known = &pass->self.word[pass->done++];
  if (purpose == PASS_RECORD) *known = word;
  return known->bits == word.bits && known->type == word.type;
}

INLINE bool witness_value(struct witness_pass *pass, int index, int purpose) {
  const void *address = lua_topointer(pass->L, index);
  if (purpose == PASS_SURVEY) witness_meet(pass, index);
  /* Some Luas give a string an address too. A check does not stop to ask which it is. */
  if (purpose == PASS_CHECK && address && pass->done < pass->self.words) {
    const struct witness_word *known = &pass->self.word[pass->done++];
    return known->bits == (uintptr_t)address &&
           (known->type == LUA_TNONE || known->type == LUA_TSTRING);
  }
  struct witness_word word = {(uintptr_t)address,
                              lua_type(pass->L, index) == LUA_TSTRING ? LUA_TSTRING : LUA_TNONE};
  return witness_word(pass, address ? word : witness_plain_word(pass->L, index), purpose);
}

/* These take the value at `index`, which is the top, and may leave more above it. */

INLINE bool witness_table(struct witness_pass *pass, int index, int purpose) {
  lua_State *L = pass->L;
  for (lua_pushnil(L); lua_next(L, index); lua_settop(L, index + 1))
    if (!witness_value(pass, index + 1, purpose) || !witness_value(pass, index + 2, purpose))
      return false;
  /* No key is like either of these, so they mark the end too. */
  if (!lua_getmetatable(L, index)) return witness_word(pass, (struct witness_word){0}, purpose);
  return witness_word(pass, (struct witness_word){1, LUA_TNIL}, purpose) &&
         witness_value(pass, index + 1, purpose);
}

INLINE bool witness_function(struct witness_pass *pass, int index, int purpose) {
  lua_State *L = pass->L;
  for (int n = 1; lua_getupvalue(L, index, n); n++, lua_settop(L, index)) {
    size_t place = pass->done;
    if (!witness_value(pass, index + 1, purpose) &&
        !(pass->care == WITNESS_BUT_PLAIN_UPVALUES && pass->done > place &&
          lua_type(L, index + 1) <= LUA_TSTRING && pass->self.word[place].type != LUA_TNONE))
      return false;
    bool is_plain = purpose == PASS_CHECK && pass->self.word[pass->done - 1].type != LUA_TNONE;
    if (is_plain && pass->visit && !pass->visit(pass->context, lua_upvalueid(L, index, n)))
      return false;
  }
  return true;
}

INLINE bool witness_run(struct witness_pass *pass, int purpose) {
  lua_State *L = pass->L;
  int top = lua_gettop(L);
  bool holds = true;
  for (int i = 1; holds && i <= pass->self.inner; i++, lua_settop(L, top)) {
    int type = lua_rawgeti(L, pass->values, i);
    holds = type == LUA_TTABLE ? witness_table(pass, top + 1, purpose)
                               : type == LUA_TFUNCTION && witness_function(pass, top + 1, purpose);
    if (holds && i > 1 && type == LUA_TTABLE && pass->visit)
      holds = pass->visit(pass->context, lua_topointer(L, top + 1));
  }
  return holds;
}

void witness_make_weak(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &witness_metatable_key) == LUA_TNIL) {
    lua_createtable(L, 0, 1);
    lua_replace(L, -2);
    lua_pushliteral(L, "v");
    lua_setfield(L, -2, "__mode");
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &witness_metatable_key);
  }
  lua_setmetatable(L, -2);
}

void *witness_push(lua_State *L, int table, size_t size, witness_filter *is_inner, void *context) {
  luaL_checkstack(L, LUA_MINSTACK, "to send a class");
  lua_createtable(L, 4, 4);
  struct witness_pass pass = {
      .L = L, .values = lua_gettop(L), .self.inner = 1, .is_inner = is_inner, .context = context};
  witness_make_weak(L);
  lua_pushvalue(L, table);
  lua_rawseti(L, pass.values, 1);
  lua_createtable(L, 0, 4);
  lua_pushvalue(L, table);
  lua_pushboolean(L, true);
  lua_rawset(L, -3);
  witness_run(&pass, PASS_SURVEY);

  char *record = lua_newuserdata(L, size + pass.self.words * sizeof(struct witness_word));
  memset(record, 0, size + pass.self.words * sizeof(struct witness_word));
  pass.self.word = (struct witness_word *)(record + size);
  witness_run(&pass, PASS_RECORD); /* if a finalizer has changed the class, no check will hold */
  memcpy(record + size - sizeof pass.self, &pass.self, sizeof pass.self);
  lua_pushvalue(L, pass.values);
  lua_setuservalue(L, -2);
  lua_replace(L, pass.values);
  lua_settop(L, pass.values);
  return record;
}

bool witness_holds(lua_State *L, const struct witness *self, enum witness_care care,
                   witness_visit *visit, void *context) {
  lua_getuservalue(L, -1);
  struct witness_pass pass = {.L = L,
                              .values = lua_gettop(L),
                              .self = *self,
                              .care = care,
                              .visit = visit,
                              .context = context};
  bool holds = witness_run(&pass, PASS_CHECK) && pass.done == self->words;
  for (int i = 1; holds && i <= self->outer; i++, lua_settop(L, pass.values))
    holds = lua_rawgeti(L, pass.values, -i) != LUA_TNIL;
  lua_settop(L, pass.values - 1);
  return holds;
}
