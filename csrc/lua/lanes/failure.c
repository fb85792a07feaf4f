#include "failure.h"

#include "../../os/text.h"
#include "../transfer/encode.h"
#include "../vm/traceback.h"
#include "parent_globals.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>

/* How many unseen failures stay listed after their outcomes have gone. */
enum { FAILURES_KEPT = 50 };

static struct {
  pthread_mutex_t mutex;
  struct link listed;
  struct failure *kept[FAILURES_KEPT]; /* a ring */
  size_t ever_kept;
  bool prints_at_exit;
} failures = {.mutex = PTHREAD_MUTEX_INITIALIZER, .listed = LIST_EMPTY_AT(failures.listed)};

static struct failure *failure_at(struct link *link) {
  return CONTAINER_OF(link, struct failure, among_listed);
}

/* This and the next are called with the mutex held. */
static bool failure_is_unseen(struct failure *failure) {
  return !list_is_empty(&failure->among_listed) && !cell_committed(&failure->note.is_seen);
}

#define FAILURE_UNSEEN "%s failed and was never joined: %s"

static void failure_print(struct failure *failure) {
  if (failure_is_unseen(failure))
    (void)fprintf(stderr, "tram: " FAILURE_UNSEEN "\n", failure->who, failure_text(failure));
}

static void failure_destroy(struct shared *shared) {
  struct failure *failure = CONTAINER_OF(shared, struct failure, note.shared);
  pthread_mutex_lock(&failures.mutex);
  if (failure->is_printed) {
    failure_print(failure);
  } else if (failure_is_unseen(failure)) {
    struct failure **place = &failures.kept[failures.ever_kept++ % FAILURES_KEPT], *oldest = *place;
    *place = failure;
    failure = oldest;
  }
  if (failure) list_remove(&failure->among_listed);
  pthread_mutex_unlock(&failures.mutex);
  if (failure) free(failure->text);
  free(failure);
}

static void failure_print_all(void) {
  pthread_mutex_lock(&failures.mutex);
  while (!list_is_empty(&failures.listed)) {
    struct failure *failure = failure_at(failures.listed.next);
    if (failure->is_printed) failure_print(failure);
    list_remove(&failure->among_listed);
  }
  pthread_mutex_unlock(&failures.mutex);
}

/* The parent's failures are not the child's. In one that is cut off, the list may be halfway
 * through a change, and nothing will look at its members again. */
static void failure_after_fork(void) {
  pthread_mutex_init(&failures.mutex, NULL);
  while (!fork_is_cut_off && !list_is_empty(&failures.listed)) list_remove(failures.listed.next);
  list_init(&failures.listed);
  failures.ever_kept = 0;
}

/* Not at load: this handler must come after the one that sets fork_is_cut_off. */
static void failure_watch_forks(void) { pthread_atfork(NULL, NULL, failure_after_fork); }

struct failure *failure_new(const char *kind, const char *name, bool is_printed) {
  static const struct shared_type type = {.destroy = failure_destroy};
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, failure_watch_forks);
  size_t size = strlen(kind) + (name ? strlen(name) : 0) + sizeof " ''";
  struct failure *failure = calloc(1, sizeof *failure + size);
  if (!failure) return NULL;
  shared_init(&failure->note.shared, &type, sizeof *failure);
  list_init(&failure->among_listed);
  failure->is_printed = is_printed;
  if (name)
    (void)snprintf(failure->who, size, "%s '%s'", kind, name);
  else
    (void)snprintf(failure->who, size, "%s", kind);
  return failure;
}

void failure_list(struct failure *failure, char *text) {
  failure->text = text;
  pthread_mutex_lock(&failures.mutex);
  list_append(&failures.listed, &failure->among_listed);
  if (!failures.prints_at_exit) failures.prints_at_exit = atexit(failure_print_all) == 0;
  pthread_mutex_unlock(&failures.mutex);
}

void failure_unlist(struct failure *failure) {
  pthread_mutex_lock(&failures.mutex);
  list_remove(&failure->among_listed);
  pthread_mutex_unlock(&failures.mutex);
}

void failure_attach(struct failure *failure, tram_promise *outcome) {
  struct failure_note *none = NULL;
  shared_retain(&failure->note.shared);
  if (!atomic_compare_exchange_strong(&outcome->note, &none, &failure->note))
    shared_release(failure);
}

char *failure_describe_all(void) {
  char *text = strdup("");
  if (!text) return NULL;
  pthread_mutex_lock(&failures.mutex);
  for (struct link *link = failures.listed.next; link != &failures.listed; link = link->next)
    if (failure_is_unseen(failure_at(link)))
      text_append(&text, "\n" FAILURE_UNSEEN, failure_at(link)->who,
                  failure_text(failure_at(link)));
  if (failures.ever_kept > FAILURES_KEPT)
    text_append(&text, "\nand %zu more jobs failed, whose promises were dropped earlier",
                failures.ever_kept - FAILURES_KEPT);
  pthread_mutex_unlock(&failures.mutex);
  return text;
}

/* ---- Catching. The first argument of the next three is a `struct caught`. ---- */

static int failure_tostring(lua_State *L) {
  luaL_tolstring(L, 2, NULL);
  return 1;
}

static int failure_pack(lua_State *L) {
  struct caught *caught = lua_touserdata(L, 1);
  caught->results = transfer_encode_list(L, 2, 2, "error", 1);
  return 1;
}

/* Leaves a result or an error. */
static bool failure_try(lua_State *L, lua_CFunction function, int error, int traceback) {
  lua_pushcfunction(L, function);
  lua_pushvalue(L, 1);
  lua_pushvalue(L, error);
  lua_pushvalue(L, traceback);
  return lua_pcall(L, 3, 1, 0) == LUA_OK;
}

static int failure_record(lua_State *L) {
  enum { ERROR = 2, TRACEBACK, TEXT };
  struct caught *caught = lua_touserdata(L, 1);
  bool is_job = lua_toboolean(L, 3);
  lua_settop(L, ERROR);
  traceback_push(L, ERROR);
  parent_globals_explain(L, ERROR, is_job);
  if (!failure_try(L, failure_tostring, ERROR, TRACEBACK)) {
    lua_pop(L, 1);
    lua_pushfstring(L, "(error object is a %s value)", luaL_typename(L, ERROR));
  }
  if (!failure_try(L, failure_pack, ERROR, TRACEBACK))
    failure_try(L, failure_pack, TEXT, TRACEBACK);
  caught->text =
      strdup(lua_pushfstring(L, "%s\n%s", lua_tostring(L, TEXT), lua_tostring(L, TRACEBACK)));
  return 0;
}

void failure_prepare(lua_State *L) { compat_keep_cfunction(L, failure_record); }

struct caught failure_catch(lua_State *L, bool is_job) {
  struct caught caught = {VALUE_NIL, NULL};
  lua_pushcfunction(L, failure_record);
  lua_pushlightuserdata(L, &caught);
  lua_pushvalue(L, -3);
  lua_pushboolean(L, is_job);
  if (lua_pcall(L, 3, 0, 0) != LUA_OK) lua_pop(L, 1);
  return caught;
}
