/* sandbox STEPS: takes a step for each letter, and prints how many transactions have committed.
 * `s` has membarrier refused from then on, `t` runs transactions, and `T` runs them beside another
 * thread. As a Lua module, it takes the first of those steps when it is required. */
#include "check.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static void refuse_membarrier(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM)};
  struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

#ifdef MODULE

int luaopen_sandbox(void *L);

int luaopen_sandbox(void *L) {
  (void)L;
  refuse_membarrier();
  return 0;
}

#else

#include <tram.h>

static tram_word count;

/* It frees memory too, which has Tram look at what other threads are doing. */
static int increment(tram_tx *tx, void *arg) {
  (void)arg;
  tram_store(tx, &count, tram_load(tx, &count) + 1);
  tram_free(tx, tram_alloc(tx, 64));
  return 0;
}

static void *work(void *arg) {
  for (int i = 0; i < 10000; i++) CHECK(tram_atomic(increment, arg) == 0);
  return NULL;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  for (const char *step = argv[1]; *step; step++) {
    pthread_t other;
    if (*step == 'T') CHECK(pthread_create(&other, NULL, work, NULL) == 0);
    if (*step == 's')
      refuse_membarrier();
    else
      work(NULL);
    if (*step == 'T') CHECK(pthread_join(other, NULL) == 0);
  }
  printf("%ld\n", (long)count);
  return 0;
}

#endif
