#include "solo.h"

INTERNAL_DEFINE struct solo solo;

void solo_admit(void) {
  static bool has_begun;
  if (!has_begun) {
    has_begun = true;
    atomic_store(&solo.lasts, fence_is_asymmetric);
  } else if (atomic_exchange(&solo.lasts, false)) {
    fence_others();
    for (unsigned steps = 0; atomic_load(&solo.is_committing);) cpu_wait_step(&steps);
  }
}
