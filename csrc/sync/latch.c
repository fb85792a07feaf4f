#include "latch.h"

#include "gate.h"

bool latch_word_is_free(uint64_t word) { return word == LATCH_FREE; }

int latch_wait_in_turn(tram_tx *tx, size_t mark, struct latch latch) {
  static const struct gate_type gate = {.opens = latch_word_is_free};
  turn_note_held(&tx->wake_on, latch.word);
  return gate_wait_at(tx, mark, (struct gate){&gate, NULL, latch.orec, latch.word});
}

/* Subscribers do not exclude each other, so at first they all wake at once. One that is likely to
 * go on and take the latch waits in turn, and so does one that has been woken in vain. */
NOINLINE int latch_not_ready(tram_tx *tx, size_t mark, struct latch latch) {
  bool takes_turns = tx->wake_on.has_slept || latch.word == tx->wake_on.usual_latch;
  return takes_turns ? latch_wait_in_turn(tx, mark, latch) : NOT_READY;
}

int latch_subscribe(tram_tx *tx, struct latch latch) {
  size_t mark = tx_read_mark(tx);
  uint64_t word;
  if (!latch_read(tx, latch, &word)) return TRAM_EUNWIND;
  if (word != LATCH_FREE && !latch_is_own(tx, word)) return latch_not_ready(tx, mark, latch);
  if (word != LATCH_FREE && latch_is_barred(tx, latch)) return NOT_READY;
  if (tx_read_mark(tx) > mark) tx->attempt.reads.items[mark].is_subscription = true;
  return 0;
}

int latch_subscribe_to_plain(tram_tx *tx, struct latch latch) {
  size_t mark = tx_read_mark(tx), gates = tx->wake_on.gates.count;
  int result = latch_subscribe(tx, latch);
  if (tx->wake_on.gates.count == gates) tx_set_read_role(tx, mark, READ_AWAITED);
  return result;
}

static int latch_write(tram_tx *tx, struct latch latch, uint64_t word) {
  return tx_write_under(tx, latch.orec, latch.word, GRANULE, word) ? 0 : TRAM_EUNWIND;
}

int latch_acquire(tram_tx *tx, struct latch latch, uint64_t holds) {
  struct owner *owner = tx_owner(tx);
  if (unlikely(!owner->id)) owner_identify(owner);
  uint64_t word;
  if (!latch_read(tx, latch, &word)) return TRAM_EUNWIND;
  if (word == LATCH_FREE)
    word = owner->id << LATCH_DEPTH_BITS;
  else if (!latch_is_held_by(word, owner->id) || latch_is_barred(tx, latch))
    return NOT_READY;
  if (holds > LATCH_MAX_DEPTH - latch_depth(word)) return TRAM_EOVERFLOW;
  return latch_write(tx, latch, word + holds);
}

int latch_release(tram_tx *tx, struct latch latch, uint64_t owner_id, uint64_t *holds) {
  uint64_t word;
  if (!latch_read(tx, latch, &word)) return TRAM_EUNWIND;
  if (!latch_is_held_by(word, owner_id)) return TRAM_ENOTOWNER;
  if (*holds < latch_depth(word)) return latch_write(tx, latch, word - *holds);
  *holds = latch_depth(word);
  return latch_write(tx, latch, LATCH_FREE);
}
