#include "key.h"

void key_set_float(struct key *key, double number) {
  if (number >= -0x1p63 && number < 0x1p63 && (double)(int64_t)number == number)
    return key_set_integer(key, (int64_t)number);
  value_t word = value_of_small_float(number);
  if (word != VALUE_NIL) return key_set_word(key, word);
  key->room.number = number;
  key_set_bytes(key, KIND_FLOAT, &key->room, sizeof number);
}
