/* endings CASE: the end of a thread or of a deferred call, and what may look like one. */
#include "../../embed/check.h"

#include <string.h>
#include <tram.h>
#include <windows.h>

static tram_lock *lock;
static HANDLE is_ready, may_go_on;

static HANDLE start(LPTHREAD_START_ROUTINE run, void *arg) {
  HANDLE thread = CreateThread(NULL, 0, run, arg, 0, NULL);
  CHECK(thread && WaitForSingleObject(is_ready, INFINITE) == WAIT_OBJECT_0);
  return thread;
}

static DWORD hand_over(void) {
  SetEvent(is_ready);
  return WaitForSingleObject(may_go_on, INFINITE);
}

static DWORD WINAPI hold(void *unused) {
  (void)unused;
  CHECK(tram_lock_acquire(lock, 0) == 0);
  return hand_over();
}

static int load_library(tram_tx *tx, void *unused) {
  (void)unused;
  tram_irrevocable(tx);
  SetEvent(may_go_on);
  Sleep(200); /* most likely to find the holder waiting for this transaction */
  CHECK(LoadLibraryA("version.dll"));
  return 0;
}

static void WINAPI hold_in_fiber(void *caller) {
  CHECK(tram_lock_acquire(lock, 0) == 0);
  SwitchToFiber(caller);
}

static int switch_to(void *fiber) { return SwitchToFiber(fiber), 0; }

static int defer_switch(tram_tx *tx, void *fiber) {
  tram_atomic_defer(tx, switch_to, fiber, NULL, 0);
  return 0;
}

/* In 32 bits, a deferred call is in its fiber's chain of exception handlers. */
static void WINAPI pause_in_deferred_call(void *caller) {
  volatile NT_TIB *block = (NT_TIB *)NtCurrentTeb();
  const void *chain = block->ExceptionList;
  CHECK(tram_atomic(defer_switch, caller) == 0 && block->ExceptionList == chain);
  SwitchToFiber(caller);
}

static int stay_irrevocable(tram_tx *tx, void *unused) {
  (void)unused;
  tram_irrevocable(tx);
  return (int)hand_over();
}

static DWORD WINAPI run_irrevocable(void *unused) {
  return (DWORD)tram_atomic(stay_irrevocable, unused);
}

static DWORD WINAPI hold_in_plugin(void *plugin) {
  tram_lock *(*new_lock)(void) = (void *)GetProcAddress(plugin, "tram_lock_new");
  int (*acquire)(tram_lock *, double) = (void *)GetProcAddress(plugin, "tram_lock_acquire");
  CHECK(new_lock && acquire && acquire(new_lock(), 0) == 0);
  return hand_over();
}

int main(int argc, char **argv) {
  CHECK(argc > 1 && (lock = tram_lock_new()));
  is_ready = CreateEventA(NULL, FALSE, FALSE, NULL);
  may_go_on = CreateEventA(NULL, FALSE, FALSE, NULL);
  if (strcmp(argv[1], "loading") == 0) {
    start(hold, NULL);
    CHECK(tram_atomic(load_library, NULL) == 0 && tram_lock_acquire(lock, TRAM_FOREVER) == 0);
  } else if (strcmp(argv[1], "fiber") == 0) {
    void *fiber = CreateFiber(0, hold_in_fiber, ConvertThreadToFiber(NULL));
    SwitchToFiber(fiber);
    DeleteFiber(fiber);
    CHECK(tram_lock_release(lock) == 0);
  } else if (strcmp(argv[1], "deferring") == 0) {
    void *self = ConvertThreadToFiber(NULL), *fibers[2];
    for (int i = 0; i < 2; i++)
      SwitchToFiber(fibers[i] = CreateFiber(0, pause_in_deferred_call, self));
    for (int i = 0; i < 2; i++) SwitchToFiber(fibers[i]);
  } else if (strcmp(argv[1], "exit") == 0) {
    CHECK(tram_lock_acquire(lock, 0) == 0);
    start(run_irrevocable, NULL);
  } else {
    HMODULE plugin = LoadLibraryA(argv[2]);
    CHECK(plugin);
    HANDLE thread = start(hold_in_plugin, plugin);
    CHECK(FreeLibrary(plugin) && SetEvent(may_go_on));
    DWORD status = 1;
    WaitForSingleObject(thread, INFINITE);
    CHECK(GetExitCodeThread(thread, &status) && status == 0);
  }
  puts("done");
  return 0;
}
