#include "../futex.h"

void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanos_t deadline) {
  enum { NANOS_PER_MILLISECOND = 1000000 };
  nanos_t left = deadline == NEVER ? NEVER : deadline - clock_now();
  nanos_t milliseconds = left > 0 ? (left - 1) / NANOS_PER_MILLISECOND + 1 : 0;
  DWORD longest = deadline == NEVER ? INFINITE : INFINITE - 1;
  DWORD kept = GetLastError(); /* a program may read it after a transaction */
  WaitOnAddress((void *)word, &expected, sizeof expected,
                milliseconds < longest ? (DWORD)milliseconds : longest);
  SetLastError(kept);
}

void futex_wake(_Atomic uint32_t *word) { WakeByAddressAll((void *)word); }
