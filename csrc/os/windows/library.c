#include "../library.h"

void *library_pin(const void *code) {
  HMODULE library;
  DWORD flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
  return code && GetModuleHandleExA(flags, code, &library) ? library : NULL;
}

void *library_find(const void *code, const char *name) {
  HMODULE library = library_pin(code);
  return (void *)(uintptr_t)GetProcAddress(library ? library : GetModuleHandleA(NULL), name);
}
