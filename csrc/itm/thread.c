#include "thread.h"

#include "cxx.h"

#include <stdio.h>

INTERNAL_DEFINE THREAD_LOCAL struct itm_thread itm;
INTERNAL_DEFINE const struct port *itm_port;

static pthread_key_t itm_key;

COLD void itm_fatal(const char *what, const char *why) {
  (void)fprintf(stderr, "tram-itm: %s: %s\n", what, why);
  abort();
}

/* An open block can be neither committed nor undone, since its logs point into frames that are
 * gone. */
static void itm_end_thread(void *first) {
  if (itm.block || itm.alone)
    itm_fatal("a thread ended inside a block", "compile with -fexceptions to have that commit it");
  for (struct itm_block *block = first, *inner; block; block = inner) {
    inner = block->inner;
    free(block);
  }
  itm = (struct itm_thread){0};
}

static void itm_connect_once(void) {
  itm_port = tram_port(TRAM_VERSION);
  if (!itm_port) itm_fatal("cannot start", "libtram is not of version " TRAM_VERSION);
  if (pthread_key_create(&itm_key, itm_end_thread))
    itm_fatal("cannot start", "no thread-specific key is left");
}

/* At load, for the sake of tram.h's sleepers; and on first use, which may be a constructor's. */
__attribute__((constructor)) static void itm_connect(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, itm_connect_once);
}

COLD struct itm_block *itm_add_record(void) {
  static THREAD_LOCAL unsigned no_exceptions;
  itm_connect();
  itm.uncaught = __cxa_get_globals ? &__cxa_get_globals()->uncaught : &no_exceptions;
  struct itm_block *block = calloc(1, sizeof *block);
  if (!block || (!itm.block && pthread_setspecific(itm_key, block)))
    itm_fatal("cannot begin a block", tram_strerror(TRAM_ENOMEM));
  block->outer = itm.block;
  return *(itm.block ? &itm.block->inner : &itm.first) = block;
}
