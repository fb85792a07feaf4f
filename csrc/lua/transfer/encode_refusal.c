#include "encode_refusal.h"

#include "../../include/tram.h"
#include "../vm/raise.h"

#include <stdio.h>
#include <stdlib.h>

COLD bool encode_fail(struct encoder *e, enum encode_failure failure) {
  e->failure = failure;
  e->path_length = 0;
  return false;
}

static char *encode_path_slot(struct encoder *e, int step) {
  return e->path[step < ENCODE_PATH_END ? step : ENCODE_PATH_END + step % ENCODE_PATH_END];
}

/* Adds a step, formatted as by printf, to the path of the failure. */
#define ENCODE_BLAME(e, ...)                                                                       \
  snprintf(encode_path_slot(e, (e)->path_length++), ENCODE_STEP_SIZE, __VA_ARGS__)

COLD bool encode_blame_part(struct encoder *e, const char *part, const char *name) {
  if (e->walk >= WALK_ANY) ENCODE_BLAME(e, "<%s%.40s>", part, name);
  return false;
}

static void encode_blame_string_key(struct encoder *e, const char *key, size_t size) {
  enum { SHOWN = 40 };
  char text[SHOWN + 1] = {0};
  bool identifier = size > 0 && size <= SHOWN && !(key[0] >= '0' && key[0] <= '9');
  for (size_t i = 0; i < size && i < SHOWN; i++) {
    char c = key[i];
    identifier &=
        c == '_' || (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    text[i] = (char)((unsigned char)c < ' ' ? '?' : c);
  }
  if (identifier)
    ENCODE_BLAME(e, ".%s", text);
  else
    ENCODE_BLAME(e, "[\"%s%s\"]", text, size > SHOWN ? "..." : "");
}

COLD bool encode_blame_field(struct encoder *e, int key) {
  lua_State *L = e->L;
  if (e->walk < WALK_ANY) return false;
  if (lua_type(L, key) == LUA_TSTRING) {
    size_t size;
    const char *text = lua_tolstring(L, key, &size);
    encode_blame_string_key(e, text, size);
  } else if (lua_isinteger(L, key)) {
    ENCODE_BLAME(e, "[%lld]", (long long)lua_tointeger(L, key));
  } else if (lua_type(L, key) == LUA_TNUMBER) {
    ENCODE_BLAME(e, "[%.14g]", (double)lua_tonumber(L, key));
  } else if (lua_isboolean(L, key)) {
    ENCODE_BLAME(e, "[%s]", lua_toboolean(L, key) ? "true" : "false");
  } else {
    ENCODE_BLAME(e, "[a %s]", luaL_typename(L, key));
  }
  return false;
}

static const char *encode_complaint(enum encode_failure failure) {
  switch (failure) {
  case ENCODE_USERDATA:
    return "is a userdata, which cannot be copied; send what is needed to make it in the receiver, "
           "or for a file or a connection, tram.parcel of it";
  case ENCODE_CDATA:
    return "is a cdata other than a 64-bit integer, which cannot be copied; send a number, or its "
           "bytes from ffi.string, and make it in the receiver";
  case ENCODE_C_FUNCTION:
    return "is a C function that no loaded module exports; send a Lua function that obtains it "
           "in the receiver";
  case ENCODE_COROUTINE:
    return "is a coroutine, which cannot be copied; send its function and make the coroutine in "
           "the receiver";
  case ENCODE_DEAD_HANDLE:
    return "is a Tram object whose handle has been finalized; keep the handle reachable until it "
           "is sent";
  default:
    return "is nested more than 1000 levels deep; flatten it, or send it in parts";
  }
}

COLD NORETURN void encode_raise(struct encoder *e, const char *noun, int number) {
  lua_State *L = e->L;
  if (e->failure == ENCODE_NO_MEMORY) raise_status(L, TRAM_ENOMEM);
  _Static_assert(PACK_MAX_DEPTH == 1000, "encode_complaint gives the limit");
  char path[sizeof e->path + sizeof " ... "];
  size_t size = 0;
  for (int step = e->path_length - 1; step >= 0; step--) {
    const char *text = encode_path_slot(e, step);
    if (step >= ENCODE_PATH_END && step < e->path_length - ENCODE_PATH_END) {
      text = " ... ";
      step = ENCODE_PATH_END;
    }
    size += (size_t)snprintf(path + size, sizeof path - size, "%s", text);
  }
  if (number != 0) noun = lua_pushfstring(L, "%s %d", noun, number + e->failed_item);
  luaL_error(L, "%s: %s %s", noun, size > 0 ? path : "this", encode_complaint(e->failure));
  abort(); /* luaL_error does not return, but is not declared so */
}
