#include "codec.h"

#include <string.h>

enum {
  TAG_FIXMAP = 0x80,
  TAG_FIXARRAY = 0x90,
  TAG_FIXSTR = 0xa0,
  TAG_NIL = 0xc0,
  TAG_FALSE = 0xc2,
  TAG_TRUE,
  TAG_BIN8,
  TAG_BIN32 = 0xc6,
  TAG_FLOAT32 = 0xca,
  TAG_FLOAT64,
  TAG_UINT8,
  TAG_INT8 = 0xd0,
  TAG_INT64 = 0xd3,
  TAG_STR8 = 0xd9,
  TAG_STR16,
  TAG_STR32,
  TAG_ARRAY16,
  TAG_ARRAY32,
  TAG_MAP16,
  TAG_MAP32,
  TAG_NEGATIVE
};

/* ---- Encoding. The bytes outgrow the C stack into a userdata, so Lua may raise anywhere. ---- */

enum { AT_VALUE = 1, AT_THAW, AT_BUFFER, AT_PATH };

struct encoder {
  lua_State *L;
  unsigned char *bytes;
  size_t size, room, parts;
  const char *problem;
  int path_steps;
  const void *enclosing[CODEC_DEEPEST];
};

static bool encode_refuse(struct encoder *self, const char *problem) {
  self->problem = problem;
  return false;
}

static bool encode_bytes(struct encoder *self, const void *bytes, size_t size) {
  if (size > CODEC_MOST_BYTES - self->size)
    return encode_refuse(self, "makes the value larger than 16 MiB, the most that a store holds");
  if (self->size + size > self->room) {
    self->room = 2 * self->size + size + 64;
    self->bytes = memcpy(lua_newuserdata(self->L, self->room), self->bytes, self->size);
    lua_replace(self->L, AT_BUFFER);
  }
  memcpy(self->bytes + self->size, bytes, size);
  self->size += size;
  return true;
}

static bool encode_tagged(struct encoder *self, unsigned tag, uint64_t number, unsigned width) {
  unsigned char bytes[9] = {(unsigned char)tag};
  for (unsigned i = width; i; i--, number >>= 8) bytes[i] = (unsigned char)number;
  return encode_bytes(self, bytes, 1 + width);
}

static bool encode_number(struct encoder *self, int index) {
  int64_t n;
  if (!compat_to_integer(self->L, index, &n)) {
    double number = (double)lua_tonumber(self->L, index);
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return encode_tagged(self, TAG_FLOAT64, bits, 8);
  }
  if (n >= -32 && n < 128) return encode_tagged(self, (unsigned)n & 0xff, 0, 0);
  unsigned order = n >= 0 ? (n > UINT8_MAX) + (n > UINT16_MAX) + (n > UINT32_MAX)
                          : (n < INT8_MIN) + (n < INT16_MIN) + (n < INT32_MIN);
  return encode_tagged(self, (n >= 0 ? TAG_UINT8 : TAG_INT8) + order, (uint64_t)n, 1U << order);
}

/* `wide` is the tag for a size of two bytes, which that for four follows. */
static bool encode_size(struct encoder *self, size_t size, unsigned fixed, unsigned wide) {
  if (size < (fixed == TAG_FIXSTR ? 32U : 16U)) return encode_tagged(self, fixed + size, 0, 0);
  if (size <= UINT8_MAX && fixed == TAG_FIXSTR) return encode_tagged(self, TAG_STR8, size, 1);
  return size <= UINT16_MAX ? encode_tagged(self, wide, size, 2)
                            : encode_tagged(self, wide + 1, size, 4);
}

/* On the way out of a failure: puts the key at `index` before the rest of the path. */
static bool encode_blame(struct encoder *self, int index) {
  enum { MOST_STEPS = 8 };
  lua_State *L = self->L;
  if (self->path_steps++ > MOST_STEPS) return false;
  int type = lua_type(L, index);
  lua_settop(L, index);
  lua_pushvalue(L, index);
  if (self->path_steps > MOST_STEPS)
    lua_pushliteral(L, "..");
  else if (type == LUA_TBOOLEAN)
    lua_pushstring(L, lua_toboolean(L, index) ? "[true]" : "[false]");
  else
    lua_pushfstring(L, type == LUA_TSTRING ? ".%s" : "[%s]", lua_tostring(L, -1));
  lua_pushvalue(L, AT_PATH);
  lua_concat(L, 2);
  lua_replace(L, AT_PATH);
  return false;
}

static bool encode_value(struct encoder *self, int depth);

static bool encode_table(struct encoder *self, int depth) {
  lua_State *L = self->L;
  int table = lua_gettop(L), key = table + 1;
  if (depth == CODEC_DEEPEST) return encode_refuse(self, "is nested more than 200 tables deep");
  luaL_checkstack(L, 8, "to encode a value");
  if (lua_getmetatable(L, table))
    return encode_refuse(self, "has a metatable, which a store cannot hold; give it plain data");
  self->enclosing[depth] = lua_topointer(L, table);
  for (int i = 0; i < depth; i++)
    if (self->enclosing[i] == self->enclosing[depth])
      return encode_refuse(self, "makes a cycle, which a store cannot hold");

  size_t count = 0;
  int64_t integer, highest = 0;
  for (lua_pushnil(L); lua_next(L, table); lua_pop(L, 1), count++) {
    int type = lua_type(L, key);
    if (type != LUA_TNUMBER && type != LUA_TSTRING && type != LUA_TBOOLEAN)
      return encode_refuse(self, "has a key that is not a string, a number or a boolean");
    if (type != LUA_TNUMBER || !compat_to_integer(L, key, &integer) || integer < 1)
      integer = INT64_MAX;
    if (integer > highest) highest = integer;
  }
  if ((uint64_t)highest == count) {
    if (!encode_size(self, count, TAG_FIXARRAY, TAG_ARRAY16)) return false;
    for (int i = 1; i <= (int)count; i++) {
      lua_rawgeti(L, table, i);
      if (encode_value(self, depth + 1)) continue;
      lua_settop(L, table);
      lua_pushinteger(L, i);
      return encode_blame(self, key);
    }
    return true;
  }
  if (!encode_size(self, count, TAG_FIXMAP, TAG_MAP16)) return false;
  for (lua_pushnil(L); lua_next(L, table); count--) {
    lua_pushvalue(L, key);
    if (!encode_value(self, depth + 1)) return false;
    if (!encode_value(self, depth + 1)) return encode_blame(self, key);
  }
  return !count || encode_refuse(self, "was changed by a finalizer while it was being stored");
}

/* Pops it, unless it fails. */
static bool encode_value(struct encoder *self, int depth) {
  lua_State *L = self->L;
  if (++self->parts > CODEC_MOST_PARTS)
    return encode_refuse(self, "gives the value more than 1048576 parts, the most that one has");
  if (lua_type(L, -1) == LUA_TUSERDATA && lua_isfunction(L, AT_THAW)) {
    lua_pushvalue(L, AT_THAW);
    lua_insert(L, -2);
    lua_call(L, 1, 1);
  }
  int top = lua_gettop(L);
  size_t size;
  bool done;
  switch (lua_type(L, top)) {
  case LUA_TNIL:
    done = encode_tagged(self, TAG_NIL, 0, 0);
    break;
  case LUA_TBOOLEAN:
    done = encode_tagged(self, lua_toboolean(L, top) ? TAG_TRUE : TAG_FALSE, 0, 0);
    break;
  case LUA_TNUMBER:
    done = encode_number(self, top);
    break;
  case LUA_TSTRING:
    size = lua_rawlen(L, top);
    done = encode_size(self, size, TAG_FIXSTR, TAG_STR16) &&
           encode_bytes(self, lua_tostring(L, top), size);
    break;
  case LUA_TTABLE:
    done = encode_table(self, depth);
    break;
  case LUA_TFUNCTION:
    return encode_refuse(self, "is a function, and a store holds only data");
  case LUA_TUSERDATA:
    return encode_refuse(self, "is a userdata or a Tram object, and a store holds only data");
  default:
    return encode_refuse(self, "is a coroutine, a pointer or a cdata, and a store holds only data");
  }
  if (done) lua_settop(L, top - 1);
  return done;
}

int codec_encode(lua_State *L) {
  unsigned char first[256];
  struct encoder self;
  self.L = L;
  self.bytes = first;
  self.room = sizeof first;
  self.size = self.parts = 0;
  self.path_steps = 0;
  lua_settop(L, AT_BUFFER);
  lua_pushliteral(L, "");
  lua_pushvalue(L, AT_VALUE);
  if (encode_value(&self, 0)) return lua_pushlstring(L, (char *)self.bytes, self.size), 1;
  lua_settop(L, AT_PATH);
  lua_pushnil(L);
  lua_pushfstring(L, "%s %s", self.path_steps ? lua_tostring(L, AT_PATH) : "it", self.problem);
  return 2;
}

/* ---- Decoding ---- */

struct decoder {
  lua_State *L;
  const unsigned char *next, *end;
  uint64_t parts; /* that the sizes so far have promised */
  const char *problem;
};

static bool decode_refuse(struct decoder *self, const char *problem) {
  self->problem = problem;
  return false;
}

static bool decode_has(struct decoder *self, uint64_t size) {
  return size <= (uint64_t)(self->end - self->next) || decode_refuse(self, "it is cut short");
}

static bool decode_number(struct decoder *self, unsigned width, uint64_t *number) {
  *number = 0;
  if (!decode_has(self, width)) return false;
  while (width--) *number = *number << 8 | *self->next++;
  return true;
}

static bool decode_string(struct decoder *self, uint64_t size) {
  if (!decode_has(self, size)) return false;
  lua_pushlstring(self->L, (const char *)self->next, (size_t)size);
  self->next += size;
  return true;
}

static bool decode_value(struct decoder *self, int depth);

static bool decode_table(struct decoder *self, uint64_t count, bool is_map, int depth) {
  lua_State *L = self->L;
  if (depth == CODEC_DEEPEST) return decode_refuse(self, "it is nested too deeply");
  if (!decode_has(self, count << is_map)) return false;
  if ((self->parts += count << is_map) > CODEC_MOST_PARTS)
    return decode_refuse(self, "it has too many parts");
  luaL_checkstack(L, 4, "to decode a value");
  lua_createtable(L, is_map ? 0 : (int)count, is_map ? (int)count : 0);
  for (int i = 1; i <= (int)count; i++) {
    if (!is_map)
      lua_pushinteger(L, i);
    else if (!decode_value(self, depth + 1))
      return false;
    if (lua_isnil(L, -1) || lua_istable(L, -1) || !lua_rawequal(L, -1, -1))
      return decode_refuse(self, "it has a key that is nil, NaN or a table");
    if (!decode_value(self, depth + 1)) return false;
    lua_rawset(L, -3);
  }
  return true;
}

static bool decode_float(struct decoder *self, bool is_wide) {
  uint64_t bits;
  if (!decode_number(self, is_wide ? 8 : 4, &bits)) return false;
  uint32_t half = (uint32_t)bits;
  float narrow;
  double wide;
  memcpy(&narrow, &half, sizeof narrow);
  memcpy(&wide, &bits, sizeof wide);
  /* To LuaJIT, some NaNs are pointers. Its lua_pushnumber makes them all one. */
  lua_pushnumber(self->L, (lua_Number)(is_wide ? wide : narrow));
  return true;
}

static bool decode_integer(struct decoder *self, unsigned tag) {
  unsigned width = 1U << (tag & 3);
  uint64_t number, sign = (uint64_t)1 << (8 * width - 1);
  if (!decode_number(self, width, &number)) return false;
  if (tag < TAG_INT8 && number > INT64_MAX)
    return decode_refuse(self, "it has an integer that is too large");
  compat_push_integer(self->L, (int64_t)(tag < TAG_INT8 ? number : (number ^ sign) - sign));
  return true;
}

static bool decode_value(struct decoder *self, int depth) {
  if (!decode_has(self, 1)) return false;
  unsigned tag = *self->next++;
  uint64_t size;
  if (tag < TAG_FIXMAP || tag >= TAG_NEGATIVE) return lua_pushinteger(self->L, (int8_t)tag), true;
  if (tag < TAG_FIXSTR) return decode_table(self, tag & 15, tag < TAG_FIXARRAY, depth);
  if (tag < TAG_NIL) return decode_string(self, tag & 31);
  if (tag == TAG_NIL) return lua_pushnil(self->L), true;
  if (tag == TAG_FALSE || tag == TAG_TRUE) return lua_pushboolean(self->L, tag == TAG_TRUE), true;
  if (tag == TAG_FLOAT32 || tag == TAG_FLOAT64) return decode_float(self, tag == TAG_FLOAT64);
  if (tag >= TAG_UINT8 && tag <= TAG_INT64) return decode_integer(self, tag);
  if ((tag >= TAG_BIN8 && tag <= TAG_BIN32) || (tag >= TAG_STR8 && tag <= TAG_STR32))
    return decode_number(self, 1U << (tag - (tag < TAG_STR8 ? TAG_BIN8 : TAG_STR8)), &size) &&
           decode_string(self, size);
  if (tag >= TAG_ARRAY16)
    return decode_number(self, tag & 1 ? 4 : 2, &size) &&
           decode_table(self, size, tag >= TAG_MAP16, depth);
  return decode_refuse(self, "it has an unknown tag, or is larger than 16 MiB");
}

int codec_decode(lua_State *L) {
  size_t size;
  const unsigned char *bytes = (const unsigned char *)luaL_checklstring(L, 1, &size);
  size_t skipped = (size_t)luaL_optinteger(L, 2, 0);
  luaL_argcheck(L, skipped <= size, 2, "out of range");
  struct decoder self = {L, bytes + skipped, bytes + size, 1, NULL};
  lua_settop(L, 1);
  lua_pushboolean(L, true);
  if (size - skipped > CODEC_MOST_BYTES)
    self.problem = "it is larger than 16 MiB";
  else if (decode_value(&self, 0) && self.next != self.end)
    self.problem = "other bytes follow it";
  if (!self.problem) return 2;
  lua_settop(L, 1);
  lua_pushboolean(L, false);
  lua_pushstring(L, self.problem);
  return 2;
}
