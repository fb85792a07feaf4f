/* GCC's libitm, which needs -fgnu-tm. The compiler sees for itself which bodies only read. */
#include "tm_plain.h"

/* The copy stays in registers. Through the pointer, GCC would instrument the request as well. */
#define TM_RUN(body, request, read_only)                                                           \
  do {                                                                                             \
    __typeof__(*(request)) copy = *(request);                                                      \
    __transaction_atomic { body(NULL, &copy); }                                                    \
    *(request) = copy;                                                                             \
  } while (0)
