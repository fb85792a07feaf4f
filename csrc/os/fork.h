/* Decides whether the child of a fork may use Tram.
 *
 * Only the forking thread lives on there. Any other that used Tram may have held a lock or been
 * halfway through a commit, so then the child is cut off: it gets no descriptors, frees no garbage,
 * and takes none of the locks that those guard. The parent takes no lock for a fork's sake. */
#ifndef TRAM_OS_FORK_H
#define TRAM_OS_FORK_H

#include "base.h"

/* Both change only in a new child, before it has a second thread. */
INTERNAL_EXTERN bool fork_is_cut_off;
INTERNAL_EXTERN unsigned fork_generation;

/* How many threads use Tram, counted from before their first lock until after their last. */
INTERNAL void fork_count_users(int change);

/* A thread that is about to end calls the first before it says so, and the second last of all. It
 * is a leaver until its thread-specific data has been destroyed. */
INTERNAL void fork_begin_leaving(void);
INTERNAL void fork_end_leaving(void);

/* Waits up to a second for them, before a fork or what may be the process's exit. */
INTERNAL void fork_await_leavers(void);

/* For a handler of pthread_atfork. It sets the variables above, and returns the first. */
INTERNAL bool fork_begin_child(bool caller_is_user);

#endif
