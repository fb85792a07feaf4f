/* The C calls that concern the whole process. */
#include "../tx/tx.h"

const char *tram_strerror(int error) {
  switch (error) {
  case 0:
    return "success";
  case TRAM_ETIMEOUT:
    return "timed out";
  case TRAM_ECLOSED:
    return "the queue is closed";
  case TRAM_ENOMEM:
    return "not enough memory";
  case TRAM_EINVAL:
    return "invalid argument: a null pointer, a NaN time, an unknown flag or a cancel with 0";
  case TRAM_EALIGN:
    return "an address is not aligned to the size accessed";
  case TRAM_EREADONLY:
    return "a predicate or a read-only transaction tried to write";
  case TRAM_ENOWAKE:
    return "the transaction blocked with nothing read, so nothing could wake it";
  case TRAM_ECANCELLED:
    return "cancelled";
  case TRAM_EUNWIND:
    return "the enclosing transaction must rerun or sleep; let this error through";
  case TRAM_EIRREVOCABLE:
    return "an irrevocable transaction cannot block or restart";
  case TRAM_ENOTOWNER:
    return "the caller is not the lock's owner";
  case TRAM_EENCLOSED:
    return "this call cannot be part of the enclosing transaction";
  case TRAM_EDEFERRED:
    return "the transaction did commit, but a deferred call failed";
  case TRAM_ETYPE:
    return "the value is not of a type that this call can use";
  case TRAM_ESETTLED:
    return "the promise is already settled";
  case TRAM_EREJECTED:
    return "the promise was rejected";
  case TRAM_EOVERFLOW:
    return "a lock is held, or a semaphore released, too many times";
  case TRAM_ENOKEY:
    return "the table has no such key";
  case TRAM_EENGINE:
    return "unknown engine; the engines, for TRAM_ENGINE too, are " ENGINE_NAMES;
  case TRAM_ESTARTED:
    return "the engine cannot be changed once a transaction has run, or a second thread uses Tram";
  case TRAM_EFORKED:
    return "this process was forked while other threads were using Tram, so it cannot use Tram; "
           "start lanes, and give a pool its first job, only after the fork (in nginx, from "
           "init_worker_by_lua on; in HAProxy, from a task or an action)";
  default:
    return error > 0 ? "the transaction's body asked to be undone" : "unknown error";
  }
}

int tram_set_engine(const char *name) {
  tx_thread_requires_software();
  const struct engine *engine = name ? engine_named(name) : NULL;
  return engine ? tx_choose_engine(engine) : TRAM_EENGINE;
}

static const struct engine *info_engine(void) {
  tx_thread_requires_software();
  return tx_engine();
}

const char *tram_engine(void) {
  const struct engine *engine = info_engine();
  return engine ? engine->name : NULL;
}

int tram_uses_hardware(void) {
  const struct engine *engine = info_engine();
  return engine && engine->uses_hardware;
}

double tram_now(void) {
  tx_thread_requires_software();
  return clock_seconds(clock_now());
}

uint64_t tram_stat(enum tram_counter counter) {
  tx_thread_requires_software();
  if (counter != TRAM_OBJECTS) return (unsigned)counter < COUNTERS ? tx_total(counter) : 0;
  reclaim_now();
  return shared_object_count();
}
