/* Preloaded after a sanitizer's runtime, so that a stock interpreter can run a sanitized module. */
#undef _FORTIFY_SOURCE
#include <setjmp.h>
#include <stdlib.h>

/* The shells and tools that a test starts are not under test, and they leak. */
__attribute__((constructor)) static void spare_children(void) { unsetenv("LD_PRELOAD"); }

/* A fortified Lua raises its errors through this function, which ThreadSanitizer does not
 * intercept: each error would leave frames on its shadow stack, until that overflows. */
void __longjmp_chk(sigjmp_buf target, int value) { siglongjmp(target, value); }
