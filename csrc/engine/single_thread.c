#include "single_thread.h"

INTERNAL_DEFINE struct single_thread single_thread;

void single_thread_admit(void) {
  static bool has_begun;
  if (has_begun && atomic_exchange(&single_thread.lasts, false)) {
    fence_others();
    for (unsigned steps = 0; atomic_load(&single_thread.is_committing);) cpu_wait_step(&steps);
    for (unsigned steps = 0; atomic_load(&single_thread.runs_alone);) cpu_wait_step(&steps);
  }
  fence_add_user();
  if (!has_begun) atomic_store(&single_thread.lasts, fence_is_asymmetric);
  has_begun = true;
}
