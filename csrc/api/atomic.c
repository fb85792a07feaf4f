/* The C calls that run transactions. */
#include "../sync/defer.h"
#include "cond.h"
#include "operation.h"

/* A transaction of one or two branches. */
struct plan {
  tram_body *body, *otherwise;
  void *arg, *otherwise_arg;
  unsigned flags;
  double seconds; /* how long after `start` it gives up */
  nanos_t start;
  uintptr_t site;
};

/* Returns the scope's last status, and the body's last result in `*result`. */
static int plan_attempt(tram_tx *tx, struct plan plan, int *result) {
  bool is_timed = plan.seconds < TRAM_FOREVER;
  struct scope scope;
  int status =
      scope_open(tx, &scope, plan.flags | SCOPE_BODY | SCOPE_PLAIN | (is_timed ? SCOPE_WHOLE : 0));
  if (tx->uses_hardware && scope.is_outermost && status == SCOPE_RUN) {
    *result = 0;
    status = scope_try_hardware(tx, plan.body, plan.arg);
  }
  while (status == SCOPE_RUN) {
    struct timeout timeout = timeout_visit(tx, plan.seconds, plan.site);
    timeout.start = plan.start;
    *result = checkpoint_call(tx, plan.body, plan.arg);
    if (plan.otherwise && scope_try_another(tx, &scope))
      *result = checkpoint_call(tx, plan.otherwise, plan.otherwise_arg);
    if (is_timed && scope_timed_out(tx, &scope, &timeout)) *result = TRAM_ETIMEOUT;
    status = scope_close(tx, &scope, *result == 0);
  }
  return status;
}

struct resumption {
  struct continuation continuation;
  bool notified;
};

static int plan_resume(tram_tx *tx, void *arg) {
  const struct resumption *resumption = arg;
  return resumption->continuation.next(tx, resumption->notified, resumption->continuation.arg);
}

/* After a commit: the deferred calls, the wait and its continuation, and so on if that leaves more.
 */
static NOINLINE int plan_run_post_commit(tram_tx *tx, unsigned flags) {
  int result, status;
  do {
    struct post_commit post_commit = post_commit_take(tx);
    struct continuation then = post_commit.continuation;
    result = post_commit_run(&post_commit, tx);
    if (!then.waiter) return result;
    if (result) {
      cond_leave(tx, then.waiter, true);
      return result;
    }
    result = cond_call_sleep(tx, then.waiter, then.seconds);
    if (!then.next || (result && result != TRAM_ETIMEOUT)) return result;
    struct resumption resumption = {then, result == 0};
    struct plan plan = {
        .body = plan_resume, .arg = &resumption, .flags = flags, .seconds = TRAM_FOREVER};
    status = plan_attempt(tx, plan, &result);
  } while (status == SCOPE_POST_COMMIT);
  return status ? status : result;
}

static NOINLINE int plan_conclude(tram_tx *tx, int status, unsigned flags) {
  return status == SCOPE_POST_COMMIT ? plan_run_post_commit(tx, flags)
                                     : checkpoint_result(tx, status);
}

static NOINLINE int plan_run(const struct plan *plan) {
  if (!plan->body || isnan(plan->seconds)) return TRAM_EINVAL;
  tram_tx *tx = tx_for_call();
  if (!tx) return tx_absence();
  int result = 0, status = plan_attempt(tx, *plan, &result);
  return status ? plan_conclude(tx, status, plan->flags) : result;
}

static NOINLINE int plan_run_body(tram_body *body, void *arg, unsigned flags) {
  return plan_run(
      &(struct plan){.body = body, .arg = arg, .flags = flags, .seconds = TRAM_FOREVER});
}

/* The same, with a short cut for an outermost transaction. */
INLINE int plan_run_quickly(tram_body *body, void *arg, unsigned flags) {
  tram_tx *tx = tx_of_thread;
  if (unlikely(!tx) || unlikely(tx->depth != 0 || tx->uses_hardware != 0) || unlikely(!body))
    return plan_run_body(body, arg, flags);
  int result = 0, status = scope_open_outermost(tx, flags | SCOPE_BODY | SCOPE_PLAIN);
  while (status == SCOPE_RUN) {
    result = checkpoint_call(tx, body, arg);
    status = scope_close_outermost(tx, result == 0);
  }
  return likely(status == 0) ? result : plan_conclude(tx, status, flags);
}

int tram_atomic(tram_body *body, void *arg) { return plan_run_quickly(body, arg, 0); }

int tram_atomic_with(const tram_options *options, tram_body *body, void *arg) {
  unsigned flags = options ? options->flags : 0;
  if (unlikely(!checkpoint_knows_flags(flags))) return TRAM_EINVAL;
  if (likely(!options || !checkpoint_has_deadline(options)))
    return plan_run_quickly(body, arg, flags);
  tx_thread_requires_software(); /* a deadline needs room in the logs */
  return plan_run(&(struct plan){.body = body,
                                 .arg = arg,
                                 .flags = flags,
                                 .seconds = options->deadline,
                                 .start = SINCE_CLOCK_ORIGIN});
}

int tram_within(double seconds, tram_body *body, void *arg) {
  tx_thread_requires_software(); /* the clock may take a system call */
  return plan_run(&(struct plan){
      .body = body, .arg = arg, .seconds = seconds, .start = clock_now(), .site = CALL_SITE});
}

int tram_or_else(tram_body *first, void *first_arg, tram_body *second, void *second_arg) {
  if (!second) return TRAM_EINVAL;
  return plan_run(&(struct plan){.body = first,
                                 .arg = first_arg,
                                 .otherwise = second,
                                 .otherwise_arg = second_arg,
                                 .seconds = TRAM_FOREVER});
}
