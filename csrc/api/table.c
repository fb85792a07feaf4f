/* The C calls on tables. */
#include "../data/table.h"
#include "operation.h"

tram_table *tram_table_new(void) { return table_new(); }

struct table_call {
  tram_table *table;
  tram_key key;
  tram_word word;

  bool is_string, removes;
  const void *from;
  void *buffer;
  size_t room, size;
};

static void table_call_key(const struct table_call *call, struct key *key) {
  if (call->key.bytes)
    key_set_string(key, call->key.bytes, (size_t)call->key.number);
  else
    key_set_integer(key, call->key.number);
}

static int table_call_get(tram_tx *tx, void *arg) {
  struct table_call *call = arg;
  struct key key;
  value_t value;
  table_call_key(call, &key);
  int result = table_get(tx, call->table, &key, tx->depth == 1, &value);
  if (result || value == VALUE_NIL) return result ? result : TRAM_ENOKEY;
  if (!call->is_string) return value_to_word(value, &call->word);
  if (value_kind(value) != KIND_STRING) return TRAM_ETYPE;
  char scratch[SHORT_STRING_MAX];
  const char *bytes = value_string(value, scratch, &call->size);
  if (call->room) memcpy(call->buffer, bytes, call->size < call->room ? call->size : call->room);
  return 0;
}

static int table_call_set(tram_tx *tx, void *arg) {
  const struct table_call *call = arg;
  struct key key;
  table_call_key(call, &key);
  value_t value = call->removes     ? VALUE_NIL
                  : call->is_string ? value_of_string(call->from, call->size)
                                    : value_of_word(call->word);
  return tx_adopt_value(tx, value) ? table_set(tx, call->table, &key, false, value) : TRAM_EUNWIND;
}

/* A word may be the address of memory that was unlinked by putting it here, or by removing it. */
static int table_call_run(struct table_call *call, int (*step)(tram_tx *, void *)) {
  if (call->key.bytes && call->key.number < 0) return TRAM_EINVAL;
  return operation_run(&(struct operation){step, call, call->table, true, TRAM_FOREVER, 0});
}

int tram_table_get(tram_table *table, tram_key key, tram_word *value) {
  struct table_call call = {.table = table, .key = key};
  int result = value ? table_call_run(&call, table_call_get) : TRAM_EINVAL;
  if (result == 0) *value = call.word;
  return result;
}

int tram_table_get_string(tram_table *table, tram_key key, void *buffer, size_t room,
                          size_t *size) {
  struct table_call call = {
      .table = table, .key = key, .is_string = true, .buffer = buffer, .room = room};
  int result = size && (buffer || !room) ? table_call_run(&call, table_call_get) : TRAM_EINVAL;
  if (result == 0) *size = call.size;
  return result;
}

int tram_table_set(tram_table *table, tram_key key, tram_word value) {
  return table_call_run(&(struct table_call){.table = table, .key = key, .word = value},
                        table_call_set);
}

int tram_table_set_string(tram_table *table, tram_key key, const void *bytes, size_t size) {
  struct table_call call = {
      .table = table, .key = key, .is_string = true, .from = bytes, .size = size};
  return bytes || !size ? table_call_run(&call, table_call_set) : TRAM_EINVAL;
}

int tram_table_remove(tram_table *table, tram_key key) {
  return table_call_run(&(struct table_call){.table = table, .key = key, .removes = true},
                        table_call_set);
}

static int table_call_count(tram_tx *tx, void *arg) {
  struct table_call *call = arg;
  uint64_t count = 0;
  int result = table_count(tx, call->table, &count);
  call->size = (size_t)count;
  return result;
}

int tram_table_count(tram_table *table, size_t *count) {
  struct table_call call = {.table = table};
  int result = count ? operation_run_untimed(table, table_call_count, &call) : TRAM_EINVAL;
  if (result == 0) *count = call.size;
  return result;
}
