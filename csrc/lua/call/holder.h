/* Keeps apart the coroutines that share an owner, as a host's do when it has no adapter.
 *
 * Latches are reentrant, so each would be let into what another holds. So a coroutine that takes
 * one is noted as its holder. Until it is released, each call bars it (see tx/owner.h) unless the
 * caller is the holder, a generator that that is running, one of those that had resumed it, or a
 * part of a `for` loop over it. To wait for a latch that is barred is an error, since the holder
 * could not run meanwhile.
 *
 * Nothing is told of a release: a note counts only while the latch is held more deeply than it was
 * before. */
#ifndef TRAM_LUA_CALL_HOLDER_H
#define TRAM_LUA_CALL_HOLDER_H

#include "../vm/context.h"

/* An object's latch, which a deferred call takes; and a lock's own. */
enum hold_kind { HOLD_OBJECT, HOLD_LOCK, HOLD_KINDS };

INTERNAL void holder_open(lua_State *L);

/* Before an attempt to take a latch of the handle at `index`, which is absolute. It may raise. */
INTERNAL void holder_note(lua_State *L, tram_tx *tx, int index, enum hold_kind kind);

/* Whether the attempt, which has blocked, met a latch that is barred. */
INLINE bool holder_is_awaited(const tram_tx *tx) {
  const struct owner *own = &tx->thread->own;
  for (size_t i = 0; unlikely(own->barred.count) && i < tx->attempt.reads.count; i++)
    if (owner_bars(own, tx->attempt.reads.items[i].addr)) return true;
  return false;
}

#endif
