#include "commands.h"

#include "signals.h"
#include "streams.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef __GLIBC__
extern char **environ;
#endif

/* Returns 0, or an errno. */
static int command_start(pid_t *child, const char *command,
                         const posix_spawn_file_actions_t *actions) {
  posix_spawnattr_t attributes;
  int error = posix_spawnattr_init(&attributes);
  if (error) return error;
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, signals_are_spared() ? POSIX_SPAWN_SETSIGMASK : 0);
  char *const words[] = {"sh", "-c", (char *)command, NULL};
  error = posix_spawn(child, "/bin/sh", actions, &attributes, words, environ);
  posix_spawnattr_destroy(&attributes);
  return error;
}

static int command_await(pid_t child) {
  int status;
  while (waitpid(child, &status, 0) < 0)
    if (errno != EINTR) return -1;
  return status;
}

int command_run(const char *command) {
  pid_t child;
  int error = command_start(&child, command, NULL);
  return error ? (errno = error, -1) : command_await(child);
}

#ifdef __GLIBC__

/* There, pclose is fclose, which returns what the stream's own function for closing does. */
struct command_pipe {
  int fd;
  pid_t child; /* 0 if none was started */
};

static ssize_t command_read(void *pipe, char *bytes, size_t size) {
  return read(((struct command_pipe *)pipe)->fd, bytes, size);
}

static ssize_t command_write(void *pipe, const char *bytes, size_t size) {
  size_t done = 0;
  for (ssize_t part; done < size; done += (size_t)part)
    if ((part = write(((struct command_pipe *)pipe)->fd, bytes + done, size - done)) < 0) break;
  return (ssize_t)done;
}

static int command_seek(void *pipe, off64_t *offset, int whence) {
  return (void)pipe, (void)offset, (void)whence, errno = ESPIPE, -1;
}

static int command_close(void *arg) {
  struct command_pipe pipe = *(struct command_pipe *)arg;
  free(arg);
  close(pipe.fd);
  return pipe.child ? command_await(pipe.child) : 0;
}

/* A program that held the pipe of another popen open would keep that one's pclose waiting. The
 * descriptor may be another thread's, whose fclose takes it off the locked list before closing it.
 */
static void command_withhold(FILE *stream, void *actions) {
  int fd = fileno(stream);
  if (fd > STDERR_FILENO && fcntl(fd, F_GETPIPE_SZ) > 0)
    posix_spawn_file_actions_addclose(actions, fd);
}

static int command_start_with(pid_t *child, const char *command, int fd, int as) {
  posix_spawn_file_actions_t actions;
  int error = posix_spawn_file_actions_init(&actions);
  if (error) return error;
  if (!(error = posix_spawn_file_actions_adddup2(&actions, fd, as))) {
    streams_visit(command_withhold, &actions);
    error = command_start(child, command, &actions);
  }
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

FILE *command_open(const char *command, const char *mode) {
  bool writes = strchr(mode, 'w');
  if (mode[strspn(mode, "rwe")] || writes == !!strchr(mode, 'r')) return errno = EINVAL, NULL;
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return NULL;
  cookie_io_functions_t functions = {command_read, command_write, command_seek, command_close};
  struct command_pipe *pipe = malloc(sizeof *pipe);
  FILE *stream = pipe ? fopencookie(pipe, writes ? "w" : "r", functions) : NULL;
  int error = ENOMEM;
  if (stream) {
    *pipe = (struct command_pipe){.fd = ends[writes]};
    error = command_start_with(&pipe->child, command, ends[!writes],
                               writes ? STDIN_FILENO : STDOUT_FILENO);
    stream->_fileno = pipe->fd; /* for those who poll it */
  } else {
    free(pipe);
    close(ends[writes]);
  }
  close(ends[!writes]);
  if (!error) return stream;
  if (stream) (void)fclose(stream);
  return errno = error, NULL;
}

#else

/* Only popen can make a stream for pclose, so the thread has no signal blocked during that call. */
FILE *command_open(const char *command, const char *mode) {
  sigset_t none, before;
  sigemptyset(&none);
  pthread_sigmask(signals_are_spared() ? SIG_SETMASK : SIG_BLOCK, &none, &before);
  FILE *stream = popen(command, mode);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return stream;
}

#endif
