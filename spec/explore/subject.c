/* The library under test, and all that the cases know of its insides. */
#define TRAM_ONE_UNIT
#include "../../csrc/os/base.h"

#include "cases.h"

#include <sched.h>

/* The machine exchanges this section's contents when it switches threads. */
#undef THREAD_LOCAL
#define THREAD_LOCAL __attribute__((section("locals")))

/* This compiles several times faster, and a trace names the function that made an access. */
#undef INLINE
#define INLINE static __attribute__((unused))

/* A loop that waits for another thread yields in here. */
#define sched_yield wait_for_store
#include "../../csrc/os/cpu.h"
#undef sched_yield

#include "../../csrc/libtram.c"

void library_prepare(void) { (void)cpu_count(); }
tram_tx *library_descriptor(void) { return tx_current(); }
void library_cancel(tram_tx *descriptor) { thread_cancel(descriptor->thread); }
void library_reclaim(void) { reclaim_now(); }
int library_most_attempts(void) { return ABORT_LIMIT + 1; }

struct hosted {
  tram_body *body;
  void *arg;
};

static int hosted_step(tram_tx *tx, void *arg) {
  const struct hosted *hosted = arg;
  (void)tx;
  return tram_atomic(hosted->body, hosted->arg);
}

int library_host(tram_body *body, void *arg) {
  return scope_run(tx_current(), SCOPE_OBJECTS_ONLY, hosted_step, &(struct hosted){body, arg});
}
