/* Values as they are stored: a subset of MessagePack (see docs/layout.md). The limits below bound
 * the time and memory that any bytes can cost the decoder. */
#ifndef TRAM_REDIS_CODEC_H
#define TRAM_REDIS_CODEC_H

#include "compat.h"

enum { CODEC_MOST_BYTES = 1 << 24, CODEC_MOST_PARTS = 1 << 20, CODEC_DEEPEST = 200 };

/* A C function. Its arguments are a value, and a function that may turn a userdata into a table.
 * Returns a string; or nil and why not. */
INTERNAL int codec_encode(lua_State *L);

/* A C function. Its arguments are a string, and how many bytes of it to skip. Returns true and the
 * value, or false and why not. */
INTERNAL int codec_decode(lua_State *L);

#endif
