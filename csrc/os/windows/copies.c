#include "../copies.h"

#include "../library.h"

#include <psapi.h>
#include <string.h>

__attribute__((used)) const struct copy copy_own; /* unless the binding defines it, further on */

/* An export would not do: a program, or a DLL that only contains Tram, need have none. */
#define COPY_SECTION ".tram"
static const struct copy *const volatile copy_marker __attribute__((section(COPY_SECTION))) =
    &copy_own;

static const struct copy *copy_in_module(const char *base) {
  const IMAGE_NT_HEADERS *headers = (const void *)(base + ((IMAGE_DOS_HEADER *)base)->e_lfanew);
  const IMAGE_SECTION_HEADER *sections = IMAGE_FIRST_SECTION(headers);
  for (int i = 0; i < headers->FileHeader.NumberOfSections; i++)
    if (memcmp(sections[i].Name, COPY_SECTION, sizeof COPY_SECTION) == 0)
      return *(const struct copy *const *)(const void *)(base + sections[i].VirtualAddress);
  return NULL;
}

/* Modules come in the order of their loading. Each is held meanwhile, against another thread's
 * FreeLibrary. */
const struct copy *copy_first(void) {
  HMODULE modules[2048], held;
  DWORD size;
  if (!EnumProcessModules(GetCurrentProcess(), modules, sizeof modules, &size)) size = 0;
  const struct copy *first = NULL;
  for (size_t i = 0; !first && i < (size < sizeof modules ? size : sizeof modules) / sizeof held;
       i++) {
    if (!GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, (char *)modules[i], &held))
      continue;
    if ((first = copy_in_module((const char *)held))) library_pin(first);
    FreeLibrary(held);
  }
  return first ? first : copy_marker;
}

static char copy_paths[2][MAX_PATH + 1]; /* the first copy's, and this one's */

static void copy_find_paths(void) {
  GetModuleFileNameA(library_pin(copy_first()), copy_paths[0], MAX_PATH);
  GetModuleFileNameA(library_pin(&copy_own), copy_paths[1], MAX_PATH);
}

const char *copy_path(const struct copy *copy) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, copy_find_paths);
  return copy_paths[copy == &copy_own];
}

void copy_stay_loaded(void) { library_pin(&copy_own); }
