/* An attempt from its start to its end, and the nested levels inside it. */
#ifndef TRAM_TX_LIFECYCLE_H
#define TRAM_TX_LIFECYCLE_H

#include "../engine/single_thread.h"
#include "exclusive.h"
#include "solitude.h"
#include "undo_actions.h"

INTERNAL bool tx_join_plain(tram_tx *tx);

/* Shows the attempt in its slot, as it must before it reads. False if out of memory. */
INLINE bool tx_enter(tram_tx *tx, enum memory_kind kind) {
  struct activity *activity = &tx->activity[kind];
  if (kind == MEMORY_PLAIN) {
    if (unlikely(!activity->slot) && !tx_join_plain(tx)) return false;
    exclusive_start_reading(tx);
    solitude_enter(tx);
    if (unlikely(activity->late_starts))
      privatization_start_late(tx);
    else if (!tx->inside[MEMORY_OBJECTS])
      bias_begin(tx);
  } else {
    activity_enter(activity);
  }
  tx->inside[kind] = true;
  return true;
}

/* Between these two, commits do not wait for the attempt. So plain memory that it read may become
 * private, and it may look there again only if the reads that led it there still stand. */
INLINE void tx_pause_reading(tram_tx *tx) {
  if (tx->inside[MEMORY_PLAIN]) activity_stop_reading(&tx->activity[MEMORY_PLAIN], true);
}

INLINE void tx_resume_reading(tram_tx *tx) {
  if (tx->inside[MEMORY_PLAIN]) exclusive_start_reading(tx);
}

enum { COMMITS_PER_REVIEW = 1024 };

/* What a thread sees to only now and then, after a commit. */
INTERNAL void tx_review(tram_tx *tx);

/* For a commit that has failed: tries again, if an intrusion was all that stood in its way. */
INTERNAL bool tx_commit_if_excused(tram_tx *tx, struct wake_list *wakes);

/* Makes a running attempt's writes visible, or else stops it. After true, wake the sleepers in the
 * list. */
INLINE bool tx_commit(tram_tx *tx, struct wake_list *wakes) {
  struct attempt *attempt = &tx->attempt;
  if (tx->disposals.list.count && !limbo_reserve(&tx->limbo, tx->disposals.list.count))
    return tx_fail(tx, TRAM_ENOMEM);
  /* A late start ends here too, since others must wait for the writing back. */
  if (attempt->hidden_capacity && unlikely(!bias_is_on(tx) || !bias_is_intact(tx)) &&
      attempt_has_writes(attempt)) {
    attempt->open_log(attempt);
    if (!tx_is_running(tx)) return false;
  }
  if (unlikely(attempt->has_own_commit)) {
    if (!attempt->engine->commit(attempt, &wakes->listener)) return tx_commit_if_excused(tx, wakes);
  } else if (attempt->writes.entries.count && !single_thread_commit(attempt) &&
             !solitude_commit(tx) && unlikely(!lazy_commit(attempt, &wakes->listener))) {
    return tx_commit_if_excused(tx, wakes);
  }
  if (unlikely(counter_increment(&tx->counters[TRAM_COMMITS]) % COMMITS_PER_REVIEW == 0))
    tx_review(tx);
  return true;
}

/* Takes back what the attempt wrote in place, if anything, and lets go of its locks. */
INLINE void tx_undo_in_place(tram_tx *tx) {
  if (tx->attempt.engine->undo) tx->attempt.engine->undo(&tx->attempt);
}

/* Makes the read log fit to wait on. False if it turns out to have changed already. */
INLINE bool tx_learn_versions(tram_tx *tx) {
  return !tx->attempt.engine->learn_versions || tx->attempt.engine->learn_versions(&tx->attempt);
}

INLINE void tx_count_waiter(const tram_tx *tx, int change) {
  if (tx->attempt.engine->count_waiters) tx->attempt.engine->count_waiters(change);
}

INLINE bool tx_is_large(const tram_tx *tx) {
  return (tx->attempt.reads.count | tx->attempt.writes.entries.count) >= LARGE_LOG;
}

/* All that ends an attempt which is not large and needs no cleanup. */
INLINE void tx_leave(tram_tx *tx) {
  if (tx->inside[MEMORY_PLAIN]) {
    activity_stop_reading(&tx->activity[MEMORY_PLAIN], false);
    tx->bias.notice = BIAS_OFF;
    if (tx->attempt.hidden_capacity) attempt_show_capacity(&tx->attempt);
  }
  if (tx->inside[MEMORY_OBJECTS]) activity_leave(&tx->activity[MEMORY_OBJECTS]);
  tx->inside[MEMORY_PLAIN] = tx->inside[MEMORY_OBJECTS] = false;
  attempt_clear(&tx->attempt);
}

/* Ends any attempt, and leaves the descriptor ready for the next. True if it left post-commit work.
 */
INTERNAL bool tx_end(tram_tx *tx, bool committed);

/* ---- Nesting ---- */

INLINE struct level tx_nest(tram_tx *tx) {
  tx->attempt.undo.levels++;
  tx->fresh.size = 0;
  return (struct level){write_log_save(&tx->attempt.writes),
                        tx->attempt.undo.steps.count,
                        tx_read_mark(tx),
                        tx->wake_on.gates.count,
                        tx->disposals.list.count,
                        tx->post_commit.calls.count,
                        tx->post_commit.latches.count,
                        tx->undo_actions.count};
}

/* Undoes the level's effects and leaves it open. Its reads stay: they decided what came after. */
INTERNAL void tx_roll_back(tram_tx *tx, const struct level *level);

INLINE void tx_unnest(tram_tx *tx, const struct level *level) {
  write_log_merge(&tx->attempt.writes, &level->writes);
  if (!--tx->attempt.undo.levels) tx->attempt.undo.steps.count = 0;
}

#endif
