/* There are no signals, so the sender stops the thread, and runs the function in its stead. */
#include "../interrupt.h"

void interrupt_accept(struct interrupt *self, void (*handle)(struct interrupt *self)) {
  self->handle = handle;
  self->thread = pthread_self();
}

void interrupt_refuse(void) {}

void interrupt_send(struct interrupt *self) {
  if (pthread_equal(self->thread, pthread_self())) {
    self->handle(self);
    return;
  }
  HANDLE thread = OpenThread(THREAD_SUSPEND_RESUME | THREAD_GET_CONTEXT, false, self->thread.id);
  if (!thread) return;
  if (SuspendThread(thread) != (DWORD)-1) {
    /* That only asked for it to stop. This returns once it has. */
    CONTEXT context = {.ContextFlags = CONTEXT_CONTROL};
    if (GetThreadContext(thread, &context)) self->handle(self);
    ResumeThread(thread);
  }
  CloseHandle(thread);
}
