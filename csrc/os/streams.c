#include "streams.h"

#ifdef __GLIBC__

#include <stdio_ext.h>

/* glibc exports these, but declares them in no header that it installs. */
#define STREAMS_IMPORT(name) __asm__(#name) __attribute__((weak))
void streams_lock_list(void) STREAMS_IMPORT(_IO_list_lock);
void streams_unlock_list(void) STREAMS_IMPORT(_IO_list_unlock);
void *streams_first(void) STREAMS_IMPORT(_IO_iter_begin);
void *streams_end(void) STREAMS_IMPORT(_IO_iter_end);
void *streams_next(void *place) STREAMS_IMPORT(_IO_iter_next);
FILE *streams_at(void *place) STREAMS_IMPORT(_IO_iter_file);

bool streams_can_flush_idle(void) {
  return streams_lock_list && streams_unlock_list && streams_first && streams_end && streams_next &&
         streams_at;
}

void streams_flush_idle(void) {
  (void)fflush(stdout);
  streams_lock_list();
  for (void *place = streams_first(); place != streams_end(); place = streams_next(place)) {
    FILE *stream = streams_at(place);
    /* Some of glibc's own have no lock, and say so. */
    if (__fsetlocking(stream, FSETLOCKING_QUERY) == FSETLOCKING_BYCALLER || ftrylockfile(stream))
      continue;
    if (__fpending(stream)) (void)fflush(stream);
    funlockfile(stream);
  }
  streams_unlock_list();
}

#else

bool streams_can_flush_idle(void) { return false; }

void streams_flush_idle(void) { (void)fflush(NULL); }

#endif
