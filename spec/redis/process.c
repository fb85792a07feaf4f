/* What the specs need of processes, and Lua lacks. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <lauxlib.h>
#include <lua.h>
#include <netinet/in.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

static int fail(lua_State *L, const char *what) {
  return luaL_error(L, "%s: %s", what, strerror(errno));
}

/* Returns the child's id, and 0 in the child. On Linux, it does not outlive its parent. */
static int process_fork(lua_State *L) {
  fflush(NULL);
  pid_t child = fork();
  if (child < 0) return fail(L, "fork");
#ifdef __linux__
  if (!child) prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
  lua_pushinteger(L, child);
  return 1;
}

/* The same, for a child that runs a shell command, which should begin with `exec`. */
static int process_start(lua_State *L) {
  const char *command = luaL_checkstring(L, 1);
  process_fork(L);
  if (lua_tointeger(L, -1)) return 1;
  execl("/bin/sh", "sh", "-c", command, (char *)NULL);
  _exit(127);
}

static int process_exit(lua_State *L) { _exit((int)luaL_checkinteger(L, 1)); }

/* It returns from "stop" only once the child has stopped. */
static int process_signal(lua_State *L) {
  static const char *const names[] = {"kill", "stop", "continue", NULL};
  static const int numbers[] = {SIGKILL, SIGSTOP, SIGCONT};
  pid_t child = (pid_t)luaL_checkinteger(L, 1);
  luaL_argcheck(L, child > 1, 1, "not a child");
  int number = numbers[luaL_checkoption(L, 2, NULL, names)];
  if (kill(child, number)) return fail(L, "kill");
  return number == SIGSTOP && waitpid(child, NULL, WUNTRACED) < 0 ? fail(L, "waitpid") : 0;
}

/* Returns the status as a shell gives it. With a second argument, it does not wait for the end. */
static int process_wait(lua_State *L) {
  int status;
  pid_t ended = waitpid((pid_t)luaL_checkinteger(L, 1), &status, lua_toboolean(L, 2) ? WNOHANG : 0);
  if (ended <= 0) return ended ? fail(L, "waitpid") : 0;
  lua_pushinteger(L, WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
  return 1;
}

/* Returns a free port of the loopback address, which stays bound but does not listen. On Linux, a
 * server that asks for that very port can have it, and the system gives it to nobody else. So
 * while such a server is down, no other can take its place. */
static int process_reserve_port(lua_State *L) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  socklen_t size = sizeof address;
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  /* Bound before it allows reuse, it shares its port with no other socket that does. */
  if (fd < 0 || fcntl(fd, F_SETFD, FD_CLOEXEC) || bind(fd, (struct sockaddr *)&address, size) ||
      getsockname(fd, (struct sockaddr *)&address, &size) ||
      setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)))
    return fail(L, "cannot reserve a port");
#ifndef __linux__
  close(fd);
#endif
  lua_pushinteger(L, ntohs(address.sin_port));
  return 1;
}

int luaopen_redis_process(lua_State *L);

int luaopen_redis_process(lua_State *L) {
  static const luaL_Reg functions[] = {{"fork", process_fork},
                                       {"start", process_start},
                                       {"exit", process_exit},
                                       {"signal", process_signal},
                                       {"wait", process_wait},
                                       {"reserve_port", process_reserve_port},
                                       {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  return 1;
}
