#include "../threads.h"

#include <string.h>
#include <tlhelp32.h>

/* Windows sets no thread apart, so the main one is the one that loaded Tram. */
static long thread_main_id;

static __attribute__((constructor)) void thread_note_main(void) { thread_main_id = thread_id(); }

long thread_id(void) { return (long)GetCurrentThreadId(); }

bool thread_is_main(long id) { return id == thread_main_id; }

size_t threads_count(void) {
  HANDLE snapshot = CreateToolhelp32Snapshot(TH32CS_SNAPPROCESS, 0);
  if (snapshot == INVALID_HANDLE_VALUE) return 0;
  PROCESSENTRY32W process = {.dwSize = sizeof process};
  bool is_listed = Process32FirstW(snapshot, &process);
  while (is_listed && process.th32ProcessID != GetCurrentProcessId())
    is_listed = Process32NextW(snapshot, &process);
  CloseHandle(snapshot);
  return is_listed ? process.cntThreads : 0;
}

/* The call came with Windows 10. */
void thread_set_name(const char *name) {
  typedef HRESULT WINAPI describer(HANDLE thread, const wchar_t *text);
  describer *describe = (describer *)(uintptr_t)GetProcAddress(GetModuleHandleA("kernelbase"),
                                                               "SetThreadDescription");
  enum { MOST = 63 };
  wchar_t text[MOST + 1] = {0};
  if (describe && MultiByteToWideChar(CP_UTF8, 0, name, (int)strnlen(name, MOST), text, MOST))
    describe(GetCurrentThread(), text);
}
