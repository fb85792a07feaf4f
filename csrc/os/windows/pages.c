#include "../pages.h"

/* Large pages need a privilege, and cannot be asked for afterwards. */
void pages_prefer_huge(void *start, size_t size) { (void)start, (void)size; }
