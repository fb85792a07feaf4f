#include "pool_job.h"

#include "../call/call.h"
#include "function_cache.h"

/* A job holds its promise and then lists. Those, and the words in its bytes, are the function and
 * its arguments. */
enum { JOB_MOST_WORDS = 8 };

struct job_bytes {
  bool is_apart; /* the function has a list to itself, since the cache knows it */
  int word_count;
  value_t words[JOB_MOST_WORDS]; /* the arguments, if it is apart and they all fit */
};

/* Whether a value is small, and has no function in it: then it can share nothing with a function
 * that the cache knows, and the two may be sent apart. */
static bool job_is_small_data(lua_State *L, int index, int *budget) {
  int type = lua_type(L, index), top = lua_gettop(L);
  if (type != LUA_TTABLE) return type != LUA_TFUNCTION;
  bool is_data = lua_checkstack(L, 3) && !lua_getmetatable(L, index);
  if (is_data) lua_pushnil(L);
  for (; is_data && lua_next(L, index); lua_settop(L, top + 1))
    is_data = --*budget > 0 && job_is_small_data(L, top + 1, budget) &&
              job_is_small_data(L, top + 2, budget);
  lua_settop(L, top);
  return is_data;
}

/* Sets `word_count` if they do. */
static bool job_fit_words(lua_State *L, int first, int count, struct job_bytes *bytes) {
  if (count > JOB_MOST_WORDS) return false;
  for (int i = 0; i < count; i++) {
    int type = lua_type(L, first + i);
    if (type != LUA_TNUMBER && type != LUA_TBOOLEAN && type != LUA_TNIL) return false;
    bytes->words[i] = transfer_encode(L, first + i, "argument", 0);
    if (!value_is_counted(bytes->words[i])) continue;
    value_release(bytes->words[i]);
    return false;
  }
  bytes->word_count = count;
  return true;
}

value_t job_new(lua_State *L, int first, int count) {
  handle_new(L, &promise_type);
  tram_promise *outcome = object_new(&promise_type, sizeof *outcome);
  handle_adopt(L, outcome);
  int top = lua_gettop(L);
  bool may_part = true;
  for (int i = 1, budget = 64; may_part && i < count; i++)
    may_part = job_is_small_data(L, first + i, &budget);
  value_t function = may_part ? function_cache_encode(L, first) : VALUE_NIL, rest = VALUE_NIL;
  struct job_bytes bytes = {.is_apart = function != VALUE_NIL};
  int apart = bytes.is_apart;
  if (!apart || !job_fit_words(L, first + 1, count - 1, &bytes))
    rest = transfer_encode_list(L, first + apart, count - apart, "argument", 1 + apart);
  lua_settop(L, top);

  size_t size = offsetof(struct job_bytes, words) + (size_t)bytes.word_count * sizeof(value_t);
  struct box *job = box_new(KIND_PACK, size, function && rest ? 3 : 2);
  if (!job) {
    value_release(rest);
    raise_status(L, TRAM_ENOMEM);
  }
  shared_retain(job->held[0] = &outcome->object.shared);
  if (function) shared_retain(job->held[1] = value_shared(function));
  if (rest) job->held[job->held_count - 1] = value_shared(rest);
  memcpy(box_bytes(job), &bytes, size);
  atomic_init(&job->shared.weight, shared_weight(&job->shared) + value_weight(rest));
  return value_of_shared(&job->shared);
}

static void job_push_values(lua_State *L, struct box *job) {
  struct job_bytes bytes = {0};
  memcpy(&bytes, box_bytes(job), job->size);
  if (bytes.is_apart) function_cache_decode(L, value_of_shared(job->held[1]));
  for (size_t i = 1 + bytes.is_apart; i < job->held_count; i++)
    transfer_push_list(L, value_of_shared(job->held[i]));
  for (int i = 0; i < bytes.word_count; i++) transfer_push_simple(L, bytes.words[i]);
}

struct job_call {
  tram_tx *tx;
  struct box *job;
  struct worker_holds holds;
  uint64_t status;
  value_t results;
};

/* One result is stored as it is, as promise:resolve does. */
static int job_perform(lua_State *L) {
  struct job_call *call = lua_touserdata(L, 1);
  worker_note_holds(L, call->tx, &call->holds);
  job_push_values(L, call->job);
  lua_call(L, lua_gettop(L) - 2, LUA_MULTRET);
  int count = lua_gettop(L) - 1;
  if (count > 1) luaL_checkstack(L, LUA_MINSTACK, "too many results");
  call->status = PROMISE_RESOLVED | (count == 1 ? 0 : PROMISE_HAS_LIST);
  call->results = count == 1 ? transfer_encode(L, 2, "result", 1)
                             : transfer_encode_list(L, 2, count, "result", 1);
  return 0;
}

void job_prepare(lua_State *L) { compat_keep_cfunction(L, job_perform); }

void job_run(lua_State *L, tram_tx *tx, struct box *job, int handler) {
  struct job_call call = {.tx = tx, .job = job};
  tram_promise *outcome = (tram_promise *)object_of(job_outcome(job));
  lua_pushcfunction(L, job_perform);
  lua_pushlightuserdata(L, &call);
  if (lua_pcall(L, 1, 0, handler) == LUA_OK)
    worker_settle(tx, outcome, call.status, call.results);
  else
    worker_reject(tx, outcome, worker_catch(L, tx, &call.holds));
  if (call.holds.list.items) worker_forget_holds(&call.holds);
}
