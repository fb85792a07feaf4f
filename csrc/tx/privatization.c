#include "privatization.h"

#include "exclusive.h"

/* A long attempt answers only now and then, so that checking costs no more than reading does. One
 * that has started late is not being waited for yet. */
static bool privatization_can_answer(const tram_tx *tx) {
  enum { CHECKS_PER_READ = 8, FREE_CHECKS = 1024 };
  const struct attempt *attempt = &tx->attempt;
  return attempt->engine->has_short_cuts && attempt->state == ATTEMPT_RUNNING &&
         (bias_is_on(tx) ||
          (!attempt->hidden_capacity &&
           attempt->revalidated <= CHECKS_PER_READ * attempt->reads.count + FREE_CHECKS));
}

NOINLINE bool privatization_prepare(tram_tx *tx, const void *addr) {
  struct activity *activity = &tx->activity[MEMORY_PLAIN];
  struct attempt *attempt = &tx->attempt;
  if (!sharing_admits(atomic_load(sharing_of(addr)), activity->mark)) {
    htm_require_software(attempt);
    sharing_add(activity, addr);
  }
  if (!(activity_notice(activity) & SLOT_SUMMONED)) return true;
  if (!attempt->engine->has_short_cuts) activity_drop_summons(activity); /* it will end instead */
  bias_end_if_broken(tx);
  if (!privatization_can_answer(tx)) return attempt->state != ATTEMPT_CONFLICT;
  /* Before anyone goes on, it may have to put back what it wrote in place, or to end its bias. */
  bool by_halves = attempt->undo.originals.entries.count || bias_is_on(tx);
  activity_begin_answer(activity, by_halves ? SLOT_HALF_ANSWER : SLOT_ANSWER);
  attempt->revalidated += attempt->reads.count;
  bool stands = lazy_validate(attempt) || bias_excuses_conflict(tx);
  if (!stands) lazy_doom(attempt);
  if (by_halves) activity_end_answer(activity);
  return stands;
}

static void privatization_before_first_read(struct attempt *attempt) {
  attempt_show_capacity(attempt);
  exclusive_start_reading(CONTAINER_OF(attempt, tram_tx, attempt));
}

COLD void privatization_start_late(tram_tx *tx) {
  struct attempt *attempt = &tx->attempt;
  tx->activity[MEMORY_PLAIN].late_starts--;
  if (attempt->engine != &lazy_engine || attempt->reads.count) return;
  activity_stop_reading(&tx->activity[MEMORY_PLAIN], true);
  attempt_close_log(attempt, privatization_before_first_read);
}

bool privatization_is_needless(const tram_tx *tx) {
  const struct attempt *attempt = &tx->attempt;
  const struct activity *activity = &tx->activity[MEMORY_PLAIN];
  if (!attempt->engine->has_short_cuts || !tx->inside[MEMORY_PLAIN] || !sharing_can_own(activity))
    return false;
  const struct write_entry *write = attempt->writes.entries.items;
  for (size_t left = attempt->writes.entries.count; left--; write++)
    if (!orec_is_plain(write->orec) || !sharing_is_own(activity, write->granule)) return false;
  for (size_t i = bias_is_on(tx); i < attempt->reads.count; i++) {
    const struct read_entry *read = &attempt->reads.items[i];
    if (read->version >= tx->quiesced_version &&
        (!orec_is_plain(read->orec) || !sharing_is_own(activity, read->addr)))
      return false;
  }
  return true;
}
