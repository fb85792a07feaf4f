/* signals SOURCE: runs Lua source in a host that has its own uses for signals. */
#define _GNU_SOURCE
#include "check.h"

#include <lualib.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/wait.h>
#include <tram_lua.h>
#include <unistd.h>

static sigset_t only(int number) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, number);
  return set;
}

static bool is_blocked(int number) {
  sigset_t mask;
  CHECK(pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0);
  return sigismember(&mask, number);
}

/* Blocks SIGTERM in this thread, and sends it to the process. */
static int hold_term(lua_State *L) {
  sigset_t term = only(SIGTERM);
  CHECK(L && pthread_sigmask(SIG_BLOCK, &term, NULL) == 0 && kill(getpid(), SIGTERM) == 0);
  return 0;
}

static int await_term(lua_State *L) {
  sigset_t term = only(SIGTERM);
  int number;
  lua_pushboolean(L, sigwait(&term, &number) == 0 && number == SIGTERM);
  return 1;
}

static int blocks_term(lua_State *L) { return lua_pushboolean(L, is_blocked(SIGTERM)), 1; }

static int fork_blocks_term(lua_State *L) {
  int status;
  pid_t child = fork();
  if (!child) _exit(is_blocked(SIGTERM));
  CHECK(child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status));
  return lua_pushboolean(L, WEXITSTATUS(status)), 1;
}

static pthread_t main_thread;
static _Atomic int helper_blocks = -1;

static int note_helper(tram_tx *tx, int64_t i, void *arg) {
  (void)tx, (void)i, (void)arg;
  if (!pthread_equal(pthread_self(), main_thread)) helper_blocks = is_blocked(SIGTERM);
  return 0;
}

static int helper_blocks_term(lua_State *L) {
  tram_ordered_options options = {.threads = 2, .grain = 1, .method = TRAM_ORDERED_LAZY};
  while (helper_blocks < 0) CHECK(tram_ordered_for(1, 10000, note_helper, NULL, &options) == 0);
  return lua_pushboolean(L, helper_blocks), 1;
}

static struct sigaction replaced;
static _Atomic int handled;

/* As a polite host's does, it passes the signal on. */
static void on_urgent(int number, siginfo_t *info, void *context) {
  handled++;
  if (replaced.sa_flags & SA_SIGINFO) replaced.sa_sigaction(number, info, context);
}

static int take_urgent(lua_State *L) {
  struct sigaction action = {.sa_sigaction = on_urgent, .sa_flags = SA_SIGINFO};
  if (lua_toboolean(L, 1)) action = (struct sigaction){.sa_handler = SIG_IGN};
  CHECK(sigaction(SIGURG, &action, &replaced) == 0);
  return 0;
}

/* Returns how often the host's handler has run, and whether the present one has SA_ONSTACK. */
static int raise_urgent(lua_State *L) {
  struct sigaction action;
  CHECK(raise(SIGURG) == 0 && sigaction(SIGURG, NULL, &action) == 0);
  lua_pushinteger(L, handled);
  lua_pushboolean(L, action.sa_flags & SA_ONSTACK);
  return 2;
}

static int open_host(lua_State *L) {
  static const luaL_Reg functions[] = {{"hold_term", hold_term},
                                       {"await_term", await_term},
                                       {"blocks_term", blocks_term},
                                       {"fork_blocks_term", fork_blocks_term},
                                       {"helper_blocks_term", helper_blocks_term},
                                       {"take_urgent", take_urgent},
                                       {"raise_urgent", raise_urgent},
                                       {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  return 1;
}

int main(int argc, char **argv) {
  if (argc == 1) return is_blocked(SIGTERM) || is_blocked(SIGINT); /* as a lane's program */
  main_thread = pthread_self();
  lua_State *L = luaL_newstate();
  CHECK(L);
  luaL_openlibs(L);
  tram_lua_preload(L);
  lua_pushcfunction(L, open_host);
  lua_setglobal(L, "open_host");
  lua_pushstring(L, argv[0]);
  lua_setglobal(L, "PROGRAM");
  int failed = luaL_dostring(L, argv[1]);
  if (failed) fprintf(stderr, "%s\n", lua_tostring(L, -1));
  lua_close(L);
  return failed;
}
