/* The C side of the embedding specs: linked into host.c, or built as a Lua module. Unless it says
 * otherwise, a function returns the status of its Tram call, and then any word that it got. */
#include <sched.h>
#include <tram_lua.h>

static int push_status(lua_State *L, int status) {
  lua_pushinteger(L, status);
  return 1;
}

static int push_outcome(lua_State *L, int status, tram_word word) {
  lua_pushinteger(L, status);
  lua_pushinteger(L, (lua_Integer)word);
  return 2;
}

static tram_word check_word(lua_State *L, int index) {
  return (tram_word)luaL_checkinteger(L, index);
}

/* ---- Objects ---- */

/* Returns a new queue that only Lua holds. */
static int probe_queue(lua_State *L) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  tram_lua_push(L, queue);
  tram_release(queue);
  return 1;
}

/* Returns what tram_lua_push makes of tram_lua_test(value, kind), which may be NULL. */
static int probe_echo(lua_State *L) {
  tram_lua_push(L, tram_lua_test(L, 1, lua_tostring(L, 2)));
  return 1;
}

static int probe_commits(lua_State *L) {
  lua_pushinteger(L, (lua_Integer)tram_stat(TRAM_COMMITS));
  return 1;
}

static int probe_put(lua_State *L) {
  return push_status(L, tram_queue_put(tram_lua_check(L, 1, "queue"), check_word(L, 2), 0));
}

static int probe_take(lua_State *L) {
  tram_word item = 0;
  int status = tram_queue_take(tram_lua_check(L, 1, "queue"), &item, TRAM_FOREVER);
  return push_outcome(L, status, item);
}

static int probe_resolve(lua_State *L) {
  return push_status(L, tram_promise_resolve(tram_lua_check(L, 1, "promise"), check_word(L, 2)));
}

static int probe_reject(lua_State *L) {
  return push_status(L, tram_promise_reject(tram_lua_check(L, 1, "promise"), check_word(L, 2)));
}

static int probe_join(lua_State *L) {
  tram_word outcome = 0;
  int status = tram_promise_join(tram_lua_check(L, 1, "promise"), &outcome, TRAM_FOREVER);
  return push_outcome(L, status, outcome);
}

/* ---- An account in plain memory, which cannot go below zero ---- */

static tram_word balance, receipts;

static int count_receipt(void *unused) {
  (void)unused;
  __atomic_fetch_add(&receipts, 1, __ATOMIC_RELAXED);
  return 0;
}

static int add_body(tram_tx *tx, void *amount) {
  tram_word sum = tram_load(tx, &balance) + *(tram_word *)amount;
  if ((intptr_t)sum < 0) tram_retry(tx);
  tram_store(tx, &balance, sum);
  tram_atomic_defer(tx, count_receipt, NULL, NULL, 0);
  return 0;
}

static int probe_add(lua_State *L) {
  tram_word amount = check_word(L, 1);
  return push_status(L, tram_atomic(add_body, &amount));
}

static pthread_t adder;
static uint64_t sleeps_before;

static void *add_once_asleep(void *argument) {
  tram_word amount = (tram_word)argument;
  while (tram_stat(TRAM_SLEEPS) == sleeps_before) sched_yield();
  tram_atomic(add_body, &amount);
  return NULL;
}

/* Starts a thread that adds an amount once some transaction has gone to sleep. */
static int probe_add_once_asleep(lua_State *L) {
  sleeps_before = tram_stat(TRAM_SLEEPS);
  return push_status(L, pthread_create(&adder, NULL, add_once_asleep, (void *)check_word(L, 1)));
}

static int probe_join_thread(lua_State *L) { return push_status(L, pthread_join(adder, NULL)); }

static int balance_body(tram_tx *tx, void *result) {
  *(tram_word *)result = tram_load(tx, &balance);
  return 0;
}

/* Returns the balance, and how many of `add`'s deferred calls have run. */
static int probe_account(lua_State *L) {
  tram_word seen = 0;
  tram_atomic(balance_body, &seen);
  lua_pushinteger(L, (lua_Integer)seen);
  lua_pushinteger(L, (lua_Integer)__atomic_load_n(&receipts, __ATOMIC_RELAXED));
  return 2;
}

static int add_and_call_body(tram_tx *tx, void *state) {
  lua_State *L = state;
  tram_word amount = (tram_word)lua_tointeger(L, 1);
  add_body(tx, &amount);
  lua_settop(L, 2);
  lua_pushvalue(L, 2);
  return lua_pcall(L, 0, 0, 0) != 0;
}

/* One C transaction that adds an amount and calls a function; its status is 1 if that fails. */
static int probe_add_and_call(lua_State *L) {
  return push_status(L, tram_atomic(add_and_call_body, L));
}

int luaopen_probe(lua_State *L) {
  static const luaL_Reg functions[] = {{"queue", probe_queue},
                                       {"echo", probe_echo},
                                       {"commits", probe_commits},
                                       {"put", probe_put},
                                       {"take", probe_take},
                                       {"resolve", probe_resolve},
                                       {"reject", probe_reject},
                                       {"join", probe_join},
                                       {"add", probe_add},
                                       {"account", probe_account},
                                       {"add_and_call", probe_add_and_call},
                                       {"add_once_asleep", probe_add_once_asleep},
                                       {"join_thread", probe_join_thread}};
  lua_newtable(L);
  for (size_t i = 0; i < sizeof functions / sizeof *functions; i++) {
    lua_pushcfunction(L, functions[i].func);
    lua_setfield(L, -2, functions[i].name);
  }
#define SET_STATUS(name) (lua_pushinteger(L, TRAM_##name), lua_setfield(L, -2, #name))
  SET_STATUS(ETYPE);
  SET_STATUS(EUNWIND);
  SET_STATUS(EREJECTED);
  SET_STATUS(ESETTLED);
  return 1;
}
