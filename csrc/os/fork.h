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

/* The same for those that are about to end, and that a fork therefore waits for, up to a second. */
INTERNAL void fork_count_leavers(int change);

/* For handlers of pthread_atfork. The second sets the variables above, and returns the first. */
INTERNAL void fork_await_leavers(void);
INTERNAL bool fork_begin_child(bool caller_is_user);

#endif
