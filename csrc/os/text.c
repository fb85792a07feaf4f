#include "text.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void text_append(char **text, const char *format, ...) {
  va_list measured, written;
  va_start(measured, format);
  va_copy(written, measured);
  size_t used = strlen(*text);
  int more = vsnprintf(NULL, 0, format, measured);
  char *longer = more < 0 ? NULL : realloc(*text, used + (size_t)more + 1);
  if (longer) (void)vsnprintf((*text = longer) + used, (size_t)more + 1, format, written);
  va_end(written);
  va_end(measured);
}
