#include "../entropy.h"

/* The C library declares it only on request, before stdlib.h. */
__declspec(dllimport) errno_t rand_s(unsigned *number);

uint64_t entropy_word(void) {
  unsigned high = 0, low = 0;
  return rand_s(&high) || rand_s(&low) ? 0 : (uint64_t)high << 32 | low;
}
