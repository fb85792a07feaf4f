/* memcpy, memmove and memset. In their names, "t" marks shared memory and "n" private memory. GCC
 * uses their results as it does those of the C library's. */
#include "abi.h"
#include "barriers.h"

#include <string.h>

enum { COPY_PIECE = 256 };

ABI void *_ITM_memmoveRnWt(void *to, const void *from, size_t size) {
  itm_write(to, from, size);
  return to;
}

ABI void *_ITM_memmoveRtWn(void *to, const void *from, size_t size) {
  itm_read(to, from, size);
  return to;
}

ABI void *_ITM_memmoveRtWt(void *to, const void *from, size_t size) {
  bool goes_backwards = (uintptr_t)to - (uintptr_t)from < size;
  char buffer[COPY_PIECE];
  for (size_t done = 0, piece; done < size; done += piece) {
    piece = size - done < sizeof buffer ? size - done : sizeof buffer;
    size_t offset = goes_backwards ? size - done - piece : done;
    itm_read(buffer, (const char *)from + offset, piece);
    itm_write((char *)to + offset, buffer, piece);
  }
  return to;
}

ABI void *_ITM_memsetW(void *to, int byte, size_t size) {
  char buffer[COPY_PIECE];
  memset(buffer, byte, size < sizeof buffer ? size : sizeof buffer);
  for (size_t done = 0, piece; done < size; done += piece) {
    piece = size - done < sizeof buffer ? size - done : sizeof buffer;
    itm_write((char *)to + done, buffer, piece);
  }
  return to;
}

#define ALIAS_BOTH(variant, original)                                                              \
  ABI_ALIAS(_ITM_memcpy##variant, _ITM_memmove##original)                                          \
  ABI_ALIAS(_ITM_memmove##variant, _ITM_memmove##original)

/* All that read in one way and write shared memory, but for the plain memmove. */
#define ALIAS_WRITES(read, original)                                                               \
  ABI_ALIAS(_ITM_memcpy##read##Wt, _ITM_memmove##original)                                         \
  ALIAS_BOTH(read##WtaR, original) ALIAS_BOTH(read##WtaW, original)

ALIAS_WRITES(Rn, RnWt)
ALIAS_WRITES(Rt, RtWt)
ALIAS_WRITES(RtaR, RtWt)
ALIAS_WRITES(RtaW, RtWt)
ABI_ALIAS(_ITM_memmoveRtaRWt, _ITM_memmoveRtWt)
ABI_ALIAS(_ITM_memmoveRtaWWt, _ITM_memmoveRtWt)
ABI_ALIAS(_ITM_memcpyRtWn, _ITM_memmoveRtWn)
ALIAS_BOTH(RtaRWn, RtWn)
ALIAS_BOTH(RtaWWn, RtWn)
ABI_ALIAS(_ITM_memsetWaR, _ITM_memsetW)
ABI_ALIAS(_ITM_memsetWaW, _ITM_memsetW)
