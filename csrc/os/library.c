#include "library.h"

#include <dlfcn.h>

void *library_pin(const void *code) {
  Dl_info file;
  if (!code || !dladdr(code, &file)) return NULL;
  /* By its name, dlopen would cost a statically linked program a warning. */
  void *(*reopen)(const char *, int) = (void *(*)(const char *, int))dlsym(RTLD_DEFAULT, "dlopen");
  void *library = reopen ? reopen(file.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE) : NULL;
  if (!library) (void)dlerror();
  return library;
}

void *library_find(const void *code, const char *name) {
  void *library = library_pin(code), *symbol = dlsym(library ? library : RTLD_DEFAULT, name);
  if (!symbol) (void)dlerror();
  return symbol;
}
