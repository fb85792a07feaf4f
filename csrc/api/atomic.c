/* The C calls that run and block transactions. */
#include "landing.h"

/* A transaction of one or two branches. */
struct plan {
  tram_body *body, *otherwise;
  void *arg, *otherwise_arg;
  unsigned flags;
  double seconds; /* how long after `start` it gives up */
  nanos_t start;
  uintptr_t site;
};

INLINE int plan_run(struct plan plan) {
  if (unlikely(!plan.body || isnan(plan.seconds))) return TRAM_EINVAL;
  tram_tx *tx = tx_for_call();
  if (unlikely(!tx)) return TRAM_ENOMEM;
  struct scope scope;
  int result = 0, status = scope_open(tx, &scope, plan.flags | SCOPE_PLAIN);
  while (status == SCOPE_RUN) {
    struct timeout timeout = timeout_visit(tx, plan.seconds, plan.site);
    timeout.start = plan.start;
    result = landing_call(tx, plan.body, plan.arg);
    if (plan.otherwise && scope_try_another(tx, &scope))
      result = landing_call(tx, plan.otherwise, plan.otherwise_arg);
    if (plan.seconds < TRAM_FOREVER && scope_timed_out(tx, &scope, &timeout))
      result = TRAM_ETIMEOUT;
    status = scope_close(tx, &scope, result == 0);
  }
  return status ? landing_result(tx, status) : result;
}

int tram_atomic(tram_body *body, void *arg) {
  return plan_run((struct plan){.body = body, .arg = arg, .seconds = TRAM_FOREVER});
}

static NOINLINE int plan_run_any(const struct plan *plan) { return plan_run(*plan); }

int tram_atomic_with(const tram_options *options, tram_body *body, void *arg) {
  unsigned flags = options ? options->flags : 0;
  if (flags & ~(unsigned)(TRAM_READ_ONLY | TRAM_NO_PRIVATIZE)) return TRAM_EINVAL;
  struct plan plan = {.body = body, .arg = arg, .flags = flags, .seconds = TRAM_FOREVER};
  if (!options || options->deadline == 0) return plan_run(plan);
  return plan_run_any(&(struct plan){.body = body,
                                     .arg = arg,
                                     .flags = flags,
                                     .seconds = options->deadline,
                                     .start = SINCE_CLOCK_ORIGIN});
}

int tram_within(double seconds, tram_body *body, void *arg) {
  return plan_run_any(&(struct plan){
      .body = body, .arg = arg, .seconds = seconds, .start = clock_now(), .site = CALL_SITE});
}

int tram_or_else(tram_body *first, void *first_arg, tram_body *second, void *second_arg) {
  if (!second) return TRAM_EINVAL;
  return plan_run_any(&(struct plan){.body = first,
                                     .arg = first_arg,
                                     .otherwise = second,
                                     .otherwise_arg = second_arg,
                                     .seconds = TRAM_FOREVER});
}

void tram_retry(tram_tx *tx) {
  tx_block(tx);
  landing_jump(tx);
}

int tram_sleep(double seconds) {
  int result =
      landing_run_step(timeout_never_ready, &seconds, SCOPE_OBJECTS_ONLY, seconds, CALL_SITE);
  return result == TRAM_ETIMEOUT ? 0 : result;
}
