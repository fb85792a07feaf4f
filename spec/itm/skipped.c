/* Built in place of a program that has transactional blocks, where that cannot be. */
#include <stdio.h>

int main(void) {
  puts("1..1\nok 1 # SKIP tram-itm needs a compiler with -fgnu-tm, for x86-64 or aarch64 Linux, "
       "and no ThreadSanitizer");
  return 0;
}
