/* Finds that no thread of the process can ever wake the others.
 *
 * A thread signs in before it sleeps with no deadline, and does nothing more until it has signed
 * out. So if, under the one mutex, every thread is signed in and none has been signalled, that will
 * never change. The last thread to sleep or to end makes that check, and tells a script's thread.
 *
 * "Every thread" is the system's count, so one that Tram knows nothing of rules a deadlock out. So
 * does one that has left Tram and not quite ended. Nothing tells when such a thread ends, so while
 * only those stand in the way, the script's thread counts again, at intervals that double. */
#ifndef TRAM_TX_DEADLOCK_H
#define TRAM_TX_DEADLOCK_H

#include "../os/parker.h"

enum sleep_kind {
  SLEEP_TIMED,
  SLEEP_ENDLESS,
  SLEEP_IDLE,     /* endless on purpose, which in a script is no deadlock */
  SLEEP_OF_SCRIPT /* endless, in a thread that can report a deadlock: it gets PARKER_DEADLOCKED */
};

/* Sleeps cost nothing extra until the first call, which sets whether to detect deadlocks and
 * returns whether that was so before. */
INTERNAL bool deadlock_detect(bool enabled);

/* Counts the threads that use Tram. */
INTERNAL void deadlock_thread_begins(void);
INTERNAL void deadlock_thread_ends(void);

/* parker_wait, which PARKER_DEADLOCKED ends too. */
INTERNAL void deadlock_wait(struct parker *parker, uint32_t signals, nanos_t deadline,
                            enum sleep_kind kind);

#endif
