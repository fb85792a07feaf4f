/* Privatization safety: when a transaction ends, memory that it has made or seen made private is
 * out of every other attempt's reach. For that it waits, after its commit, for the attempts that
 * are running on plain memory (see activity.h). Three things keep the wait short.
 *
 * - One that stayed within its thread's own memory does not wait at all (see sharing.h).
 * - An attempt that is waited for need not end. At its next access it answers, and checks its
 * reads. If they stand, it comes after the commit, and cannot reach that memory.
 * - A thread whose bodies have kept others waiting shows that it is reading only from its first
 * read.
 *
 * The first two are for the engines that have short cuts, and the last for the lazy one itself. */
#ifndef TRAM_TX_PRIVATIZATION_H
#define TRAM_TX_PRIVATIZATION_H

#include "bias.h"

/* Before any access to plain memory. The first is the common case, and false means only that the
 * second is needed. That returns false if the attempt has stopped. */
INLINE bool privatization_allows(const tram_tx *tx, const void *addr) {
  return sharing_admits(atomic_load(sharing_of(addr)),
                        activity_notice(&tx->activity[MEMORY_PLAIN]));
}

INTERNAL bool privatization_prepare(tram_tx *tx, const void *addr);

/* At the start of an attempt, if the thread has `late_starts`. */
INTERNAL void privatization_start_late(tram_tx *tx);

/* After a store in place, whose orec the attempt now holds. */
INLINE void privatization_note_store(tram_tx *tx, const void *addr) {
  tx->owes_quiescence |= !sharing_is_own(&tx->activity[MEMORY_PLAIN], addr);
}

INTERNAL bool privatization_is_needless(const tram_tx *tx);

/* After a commit, with its logs still whole. No mark shows what a sleeper's predicate relies on. */
INLINE void privatization_review(tram_tx *tx, bool was_watched) {
  if (tx->attempt.saw_recent && tx->privatizes && !tx->owes_quiescence && !was_watched)
    tx->kept_to_itself = privatization_is_needless(tx);
}

INLINE bool privatization_will_wait(const tram_tx *tx) {
  return tx->attempt.saw_recent && tx->privatizes && !tx->kept_to_itself;
}

/* When a transaction has ended. Readers wait too, unless all they saw is older than their last
 * wait: the one who acts on a privatization need not be the one who made it. One that does not wait
 * for some other reason leaves that to the next. */
INLINE void privatization_finish(tram_tx *tx) {
  if (!tx->attempt.saw_recent) return;
  if (tx->kept_to_itself) {
    tx->kept_to_itself = false;
    tx->attempt.saw_recent = tx->attempt.read_version != tx->quiesced_version;
  } else if (!(tx->owes_quiescence = !tx->privatizes)) {
    tx->attempt.saw_recent = false;
    tx->quiesced_version = tx->attempt.read_version;
    activity_quiesce(&tx->activity[MEMORY_PLAIN]);
  }
}

#endif
