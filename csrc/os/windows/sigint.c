/* Ctrl-C starts a thread, which calls the console's handlers, newest first. Ours wakes the main
 * thread, and leaves the event to the older one of the C library, which calls the program's. The
 * main thread waits for that thread to end before it looks for the effect. */
#include "../sigint.h"

#include "../threads.h"

/* A handler may itself be waiting for the main thread. */
enum { SIGINT_PATIENCE_MILLISECONDS = 2000 };

static struct {
  pthread_mutex_t mutex;
  struct parker *parker;
  HANDLE handling; /* the thread of the latest Ctrl-C, until that has been waited for */
} sigint = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static BOOL WINAPI sigint_on_event(DWORD event) {
  if (event != CTRL_C_EVENT) return false;
  pthread_mutex_lock(&sigint.mutex);
  if (sigint.handling) CloseHandle(sigint.handling);
  sigint.handling = OpenThread(SYNCHRONIZE, false, GetCurrentThreadId());
  if (sigint.parker) parker_signal(sigint.parker, PARKER_SIGINT);
  pthread_mutex_unlock(&sigint.mutex);
  return false;
}

static void sigint_add_handler(void) { SetConsoleCtrlHandler(sigint_on_event, true); }

void sigint_wrap_handler(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  if (thread_is_main(thread_id())) pthread_once(&once, sigint_add_handler);
}

void sigint_watch(struct parker *parker) {
  if (!thread_is_main(thread_id())) return;
  sigint_wrap_handler();
  pthread_mutex_lock(&sigint.mutex);
  sigint.parker = parker;
  HANDLE handling = sigint.handling;
  sigint.handling = NULL;
  pthread_mutex_unlock(&sigint.mutex);
  if (!handling) return;
  WaitForSingleObject(handling, SIGINT_PATIENCE_MILLISECONDS);
  CloseHandle(handling);
}

void sigint_unwatch(struct parker *parker) {
  if (!thread_is_main(thread_id())) return;
  pthread_mutex_lock(&sigint.mutex);
  sigint.parker = NULL;
  pthread_mutex_unlock(&sigint.mutex);
  parker_clear(parker, PARKER_SIGINT);
}
