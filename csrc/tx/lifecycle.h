/* An attempt from its start to its end, and the nested levels inside it. */
#ifndef TRAM_TX_LIFECYCLE_H
#define TRAM_TX_LIFECYCLE_H

#include "../engine/solo.h"
#include "tx.h"

/* Shows the attempt in a roster, as it must before it reads. False if out of memory. */
INLINE bool tx_enter(tram_tx *tx, enum roster_kind kind) {
  struct presence *presence = &tx->presence[kind];
  if (unlikely(!presence->seat) && !presence_join(presence, kind)) return false;
  if (kind == ROSTER_PLAIN)
    presence_start_reading(presence);
  else
    presence_enter(presence);
  tx->inside[kind] = true;
  return true;
}

/* Between these two, commits do not wait for the attempt. So plain memory that it read may become
 * private, and it may look there again only if the reads that led it there still stand. */
INLINE void tx_pause_reading(tram_tx *tx) {
  if (tx->inside[ROSTER_PLAIN]) presence_stop_reading(&tx->presence[ROSTER_PLAIN], true);
}

INLINE void tx_resume_reading(tram_tx *tx) {
  if (tx->inside[ROSTER_PLAIN]) presence_start_reading(&tx->presence[ROSTER_PLAIN]);
}

/* Makes a running attempt's writes visible, or else stops it. After true, wake `claimed`. */
INLINE bool tx_commit(tram_tx *tx, struct sleeper **claimed) {
  if (unlikely(tx->untidy) && !ARRAY_RESERVE(tx->limbo.items, tx->disposals.list.count))
    return tx_fail(tx, TRAM_ENOMEM);
  if (tx->attempt.writes.entries.count && !solo_commit(&tx->attempt)) {
    struct commit commit = {0};
    if (unlikely(!lazy_prepare(&tx->attempt, &commit))) return false;
    if (unlikely(commit.watched)) *claimed = watch_collect(&tx->attempt.writes);
    lazy_finish(&tx->attempt, commit);
  }
  tx_count(tx, TRAM_COMMITS);
  return true;
}

enum { LARGE_LOG = 1 << 15 };

INLINE bool tx_is_large(const tram_tx *tx) {
  return (tx->attempt.reads.count | tx->attempt.writes.entries.count) >= LARGE_LOG;
}

/* All that ends an attempt which is neither untidy nor large. */
INLINE void tx_leave(tram_tx *tx) {
  if (tx->inside[ROSTER_PLAIN]) presence_stop_reading(&tx->presence[ROSTER_PLAIN], false);
  if (tx->inside[ROSTER_OBJECTS]) presence_leave(&tx->presence[ROSTER_OBJECTS]);
  tx->inside[ROSTER_PLAIN] = tx->inside[ROSTER_OBJECTS] = false;
  attempt_clear(&tx->attempt);
}

/* Ends any attempt, and leaves the descriptor ready for the next. True if it left a sequel. */
INTERNAL bool tx_end(tram_tx *tx, bool committed);

/* ---- Nesting ---- */

struct level {
  struct savepoint writes;
  size_t reads, gates, disposals, deferred, latches;
};

INLINE struct level tx_nest(tram_tx *tx) {
  return (struct level){write_log_save(&tx->attempt.writes),
                        tx_read_mark(tx),
                        tx->wakers.gates.count,
                        tx->disposals.list.count,
                        tx->sequel.calls.count,
                        tx->sequel.latches.count};
}

/* Undoes the level's effects and leaves it open. Its reads stay: they decided what came after. */
INTERNAL void tx_roll_back(tram_tx *tx, const struct level *level);

INLINE void tx_unnest(tram_tx *tx, const struct level *level) {
  write_log_merge(&tx->attempt.writes, &level->writes);
}

#endif
