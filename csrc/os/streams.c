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

bool streams_visit(void (*visit)(FILE *stream, void *arg), void *arg) {
  if (!(streams_lock_list && streams_unlock_list && streams_first && streams_end && streams_next &&
        streams_at))
    return false;
  streams_lock_list();
  for (void *place = streams_first(); place != streams_end(); place = streams_next(place))
    visit(streams_at(place), arg);
  streams_unlock_list();
  return true;
}

static void streams_flush_if_idle(FILE *stream, void *unused) {
  (void)unused;
  /* Some of glibc's own have no lock, and say so. */
  if (__fsetlocking(stream, FSETLOCKING_QUERY) == FSETLOCKING_BYCALLER || ftrylockfile(stream))
    return;
  if (__fpending(stream)) (void)fflush(stream);
  funlockfile(stream);
}

void streams_flush_idle(void) {
  (void)fflush(stdout);
  if (!streams_visit(streams_flush_if_idle, NULL)) (void)fflush(NULL);
}

#else

bool streams_visit(void (*visit)(FILE *stream, void *arg), void *arg) {
  return (void)visit, (void)arg, false;
}

void streams_flush_idle(void) { (void)fflush(NULL); }

#endif
