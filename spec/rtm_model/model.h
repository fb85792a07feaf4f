/* What a test can ask of the model of RTM. Each call concerns the calling thread. */
#ifndef TRAM_SPEC_RTM_MODEL_H
#define TRAM_SPEC_RTM_MODEL_H

#include <stdbool.h>

/* How many loads, and how many stores, a transaction has room for. */
enum { RTM_MODEL_CAPACITY = 1024 };

/* The next `count` transactions run to their end and then abort with `status`. Until the first call
 * of this, one in sixteen does, with each kind of status in turn. */
void rtm_model_inject(unsigned status, unsigned count);

bool rtm_model_is_inside(void);

/* From here on, any system call inside a transaction raises SIGSYS. False if the kernel cannot. */
bool rtm_model_trap_system_calls(void);

#endif
