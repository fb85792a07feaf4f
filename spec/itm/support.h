/* Helpers for the tests of blocks. Include it first. */
#ifndef TRAM_SPEC_ITM_SUPPORT_H
#define TRAM_SPEC_ITM_SUPPORT_H

#include "../c/support.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

/* GCC merges what it sees together, so these keep a function apart, and its block with it. */
#define APART __attribute__((noinline))
#define SAFE APART __attribute__((transaction_safe))
#define PURE APART __attribute__((transaction_pure))
#define UNSAFE APART __attribute__((transaction_unsafe))

PURE void _ITM_addUserCommitAction(void (*call)(void *), uint64_t resuming_id, void *arg);
PURE void _ITM_addUserUndoAction(void (*call)(void *), void *arg);
PURE int _ITM_inTransaction(void);
PURE uint64_t _ITM_getTransactionId(void);

enum { OUTSIDE, REVOCABLE, IRREVOCABLE };

/* True, but not to the compiler. */
UNUSED PURE static bool yes(void) {
  static volatile bool truth = true;
  return truth;
}

/* Whether a child process that makes the call aborts, and prints those words. */
static inline bool dies_saying(void (*call)(void), const char *words) {
  int ends[2], status;
  char said[256] = "";
  if (pipe(ends)) return false;
  pid_t child = fork();
  if (child == 0) {
    signal(SIGABRT, SIG_DFL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    dup2(ends[1], STDERR_FILENO);
    call();
    _exit(0);
  }
  close(ends[1]);
  bool spoke = read(ends[0], said, sizeof said - 1) > 0;
  waitpid(child, &status, 0);
  close(ends[0]);
  return spoke && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT && strstr(said, words);
}

#endif
