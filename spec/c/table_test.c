#include "support.h"

static tram_table *table;

static tram_key number(int64_t n) { return (tram_key){NULL, n}; }
static tram_key text(const char *string) { return (tram_key){string, (int64_t)strlen(string)}; }

static void renew_table(void) {
  if (table) tram_release(table);
  table = tram_table_new();
  assert_non_null(table);
}

static size_t count_keys(void) {
  size_t count = SIZE_MAX;
  assert_ok(tram_table_count(table, &count));
  return count;
}

static tram_word word_at(tram_key key) {
  tram_word word = 0;
  assert_ok(tram_table_get(table, key, &word));
  return word;
}

TEST(keeps_keys_apart) {
  const tram_key keys[] = {number(0), number(1), number(INT64_MIN), number(INT64_MAX),
                           text(""),  text("1"), {"\0", 1},         text("longer than a word")};
  tram_word word;
  renew_table();
  for (size_t i = 0; i < COUNT(keys); i++)
    assert_ok(tram_table_set(table, keys[i], UINTPTR_MAX / (i + 1)));
  for (size_t i = 0; i < COUNT(keys); i++) {
    assert_int_equal(count_keys(), COUNT(keys) - i);
    assert_int_equal(word_at(keys[i]), UINTPTR_MAX / (i + 1));
    assert_ok(tram_table_remove(table, keys[i]));
    assert_ok(tram_table_remove(table, keys[i]));
    assert_int_equal(tram_table_get(table, keys[i], &word), TRAM_ENOKEY);
  }
}

TEST(copies_as_much_of_a_string_as_fits) {
  char buffer[] = "------";
  size_t size = 0;
  renew_table();
  assert_ok(tram_table_set_string(table, number(1), "a long string", 13));
  assert_ok(tram_table_get_string(table, number(1), buffer, 4, &size));
  assert_string_equal(buffer, "a lo--");
  assert_int_equal(size, 13);
  assert_ok(tram_table_set_string(table, number(1), NULL, 0));
  assert_ok(tram_table_get_string(table, number(1), NULL, 0, &size));
  assert_int_equal(size, 0);
}

TEST(refuses_bad_arguments_and_wrong_types) {
  tram_word word;
  size_t size;
  renew_table();
  assert_ok(tram_table_set(table, number(1), 1));
  assert_ok(tram_table_set_string(table, number(2), "two", 3));
  assert_int_equal(tram_table_get_string(table, number(1), NULL, 0, &size), TRAM_ETYPE);
  assert_int_equal(tram_table_get(table, number(2), &word), TRAM_ETYPE);
  assert_int_equal(tram_table_get(NULL, number(1), &word), TRAM_EINVAL);
  assert_int_equal(tram_table_get(table, number(1), NULL), TRAM_EINVAL);
  assert_int_equal(tram_table_set(table, (tram_key){"key", -1}, 1), TRAM_EINVAL);
  assert_int_equal(tram_table_set_string(table, number(1), NULL, 1), TRAM_EINVAL);
  assert_int_equal(tram_table_count(table, NULL), TRAM_EINVAL);
}

static int insert(tram_tx *tx UNUSED, void *key) { return tram_table_set(table, text(key), 7); }

TEST(an_insert_is_undone_with_its_transaction) {
  renew_table();
  assert_int_equal(tram_atomic(call_and_refuse, &(struct call){insert, "key"}), REFUSED);
  assert_int_equal(atomic_read_only(insert, "key"), TRAM_EREADONLY);
  assert_int_equal(count_keys(), 0);
}

static int await_key(tram_tx *tx, void *key) {
  tram_word word;
  if (tram_table_get(table, text(key), &word) == TRAM_ENOKEY) tram_retry(tx);
  return 0;
}

TEST(a_sleeper_on_an_absent_key_wakes_only_for_that) {
  struct counted sleeper;
  renew_table();
  start_counted(&sleeper, await_key, "wanted");
  for (int i = 0; i < 5000; i++) {
    assert_ok(tram_table_set(table, number(i), 1));
    assert_ok(tram_table_remove(table, number(i - 100)));
  }
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(insert, "wanted"));
  assert_ends_in_one_rerun(&sleeper);
}

static int insert_beside_another(tram_tx *tx, void *attempts) {
  int result = insert(tx, "mine");
  return ++*(int *)attempts == 1 && result == 0 ? elsewhere(insert, "theirs") : result;
}

TEST(inserts_of_different_keys_do_not_conflict) {
  int attempts = 0;
  renew_table();
  assert_ok(tram_atomic(insert_beside_another, &attempts));
  assert_int_equal(attempts, runs_for(1));
  assert_int_equal(count_keys(), 2);
}

static int insert_irrevocably(tram_tx *tx, void *count) {
  int result = insert(tx, "before");
  tram_irrevocable(tx);
  if (result == 0) result = insert(tx, "after");
  return result ? result : tram_table_count(table, count);
}

TEST(an_irrevocable_transaction_counts_its_own_inserts) {
  size_t count = 0;
  renew_table();
  assert_ok(tram_atomic(insert, "old"));
  assert_ok(tram_atomic(insert_irrevocably, &count));
  assert_int_equal(count, 3);
  assert_int_equal(count_keys(), 3);
}

/* Each token lies under a key that was never used before, and its own number's key says which. */
enum { TOKENS = 4, MOVES = 3000 };

static int move_token(tram_tx *tx UNUSED, void *arg) {
  tram_key token = number(*(int64_t *)arg);
  tram_word place, found;
  if (tram_table_get(table, token, &place) ||
      tram_table_get(table, number((int64_t)place), &found) ||
      tram_table_get(table, number((int64_t)place + TOKENS), &found) != TRAM_ENOKEY)
    return BROKEN;
  return tram_table_remove(table, number((int64_t)place)) ||
         tram_table_set(table, number((int64_t)place + TOKENS), 1) ||
         tram_table_set(table, token, place + TOKENS);
}

static int move_tokens(void *arg UNUSED) {
  uint64_t seed = fresh_seed();
  for (int i = 0; i < MOVES; i++) {
    int64_t token = random_below(&seed, TOKENS);
    size_t count;
    if (atomic_no_wait(move_token, &token) || tram_table_count(table, &count) ||
        count != (size_t)2 * TOKENS)
      return BROKEN;
  }
  return 0;
}

TEST(no_key_is_lost_while_others_are_swept) {
  renew_table();
  for (int i = 0; i < TOKENS; i++) {
    assert_ok(tram_table_set(table, number(i), (tram_word)i + TOKENS));
    assert_ok(tram_table_set(table, number(i + TOKENS), 1));
  }
  assert_ok(run_crowd(move_tokens, NULL));
  tram_word moves = 0;
  for (int i = 0; i < TOKENS; i++) moves += word_at(number(i)) / TOKENS - 1;
  assert_int_equal(moves, CROWD * MOVES);
}

RUN_CASES("table", CASE(keeps_keys_apart), CASE(copies_as_much_of_a_string_as_fits),
          CASE(refuses_bad_arguments_and_wrong_types),
          CASE(an_insert_is_undone_with_its_transaction),
          CASE(a_sleeper_on_an_absent_key_wakes_only_for_that),
          CASE(inserts_of_different_keys_do_not_conflict),
          CASE(an_irrevocable_transaction_counts_its_own_inserts),
          CASE(no_key_is_lost_while_others_are_swept))
