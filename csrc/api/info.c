/* The C calls that only report. */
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
    return "invalid argument: a null pointer, a NaN time or an unknown flag";
  case TRAM_EALIGN:
    return "an address is not aligned to the size accessed";
  case TRAM_EREADONLY:
    return "a read-only transaction tried to write";
  case TRAM_ENOWAKE:
    return "the transaction blocked with nothing read, so nothing could wake it";
  case TRAM_ECANCELLED:
    return "cancelled";
  case TRAM_EUNWIND:
    return "the enclosing transaction must rerun or sleep; let this error through";
  default:
    return error > 0 ? "the transaction's body asked to be undone" : "unknown error";
  }
}

double tram_now(void) { return clock_seconds(clock_now()); }

uint64_t tram_stat(enum tram_counter counter) {
  if ((unsigned)counter < COUNTERS) return tx_total(counter);
  if (counter != TRAM_OBJECTS) return 0;
  reclaim_now();
  return shared_object_count();
}
