#include "parent_globals.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static char parent_globals_key; /* in the registry */

#define PARENT_GLOBALS_HINT "a lane has its own globals"

/* Each name is in quotes, as it is in an error. */
void parent_globals_describe(lua_State *L) {
  lua_pushglobaltable(L);
  int globals = lua_gettop(L);
  char *names = NULL;
  size_t room = 0;
  for (int pass = 0; pass < 2; pass++) {
    size_t used = 0, size;
    for (lua_pushnil(L); lua_next(L, globals); lua_pop(L, 1)) {
      if (lua_type(L, -2) != LUA_TSTRING) continue;
      const char *name = lua_tolstring(L, -2, &size);
      if (names && used + size + 2 > room) continue; /* a finalizer has added one */
      if (names) memcpy((char *)memset(names + used, '\'', size + 2) + 1, name, size);
      used += size + 2;
    }
    if (names)
      lua_pushlstring(L, names, used);
    else
      names = lua_newuserdata(L, (room = used) + 1);
  }
  lua_replace(L, globals);
  lua_settop(L, globals);
}

void parent_globals_adopt(lua_State *L) { lua_rawsetp(L, LUA_REGISTRYINDEX, &parent_globals_key); }

/* Reads the line of source that an error starts by naming, or as much of it as fits. */
static bool parent_globals_read_line(const char *message, char *line, size_t room) {
  char path[LUA_IDSIZE + 1];
  size_t size = strcspn(message, ":"), used = 0;
  if (size == 1 && message[1] && !isdigit((unsigned char)message[2]))
    size += 1 + strcspn(message + 2, ":"); /* that was a drive */
  if (size >= sizeof path || !message[size]) return false;
  *((char *)memcpy(path, message, size) + size) = '\0';
  long left = strtol(message + size + 1, NULL, 10);
  struct stat info;
  FILE *file = stat(path, &info) == 0 && S_ISREG(info.st_mode) ? fopen(path, READ_PRIVATELY) : NULL;
  if (!file) return false;
  for (int c; left > 0 && (c = getc(file)) != EOF; left -= c == '\n')
    if (left == 1 && used + 1 < room) line[used++] = (char)c;
  fclose(file);
  line[used] = '\0';
  return true;
}

/* Lua does not say where a nil argument came from. So this looks in the line for a name that is one
 * of the parent's globals and none of the lane's; and pushes it, in quotes, last. */
static bool parent_globals_push_suspect(lua_State *L, const char *message, const char *parents) {
  char line[256] = "";
  if (!parent_globals_read_line(message, line, sizeof line)) return false;
  lua_pushglobaltable(L);
  int globals = lua_gettop(L);
  for (size_t at = 0, size; line[at]; at += size + !size, lua_settop(L, globals)) {
    for (size = 0; isalnum((unsigned char)line[at + size]) || line[at + size] == '_';) size++;
    bool is_field = at && strchr(".:'\"", line[at - 1]) && (at < 2 || line[at - 2] != '.');
    if (!size || is_field) continue;
    lua_pushlstring(L, line + at, size);
    const char *name = lua_pushfstring(L, "'%s'", lua_tostring(L, -1));
    lua_insert(L, -2);
    if (lua_rawget(L, globals) == LUA_TNIL && strstr(parents, name)) return lua_pop(L, 1), true;
  }
  return false;
}

void parent_globals_explain(lua_State *L, int index, bool is_job) {
  if (lua_type(L, index) != LUA_TSTRING) return;
  const char *message = lua_tostring(L, index), *name = strstr(message, "global '");
  const char *end = name ? strchr((name += strlen("global ")) + 1, '\'') : NULL;
  if (strstr(message, PARENT_GLOBALS_HINT)) return;
  int top = lua_gettop(L);
  bool has_parent = lua_rawgetp(L, LUA_REGISTRYINDEX, &parent_globals_key) == LUA_TSTRING;
  const char *parents = has_parent ? lua_tostring(L, -1) : "";
  bool is_nil = strstr(message, "attempt to ") && strstr(message, "a nil value");
  bool is_named = end && is_nil;
  if (is_named) lua_pushlstring(L, name, (size_t)(end + 1 - name));
  bool is_suspect =
      !is_named &&
      (is_nil || strstr(message, ", got nil)") || strstr(message, "must be a number") ||
       (strstr(message, "attempt to compare ") && strstr(message, " nil"))) &&
      parent_globals_push_suspect(L, message, parents);
  name = is_named || is_suspect ? lua_tostring(L, -1) : NULL;
  bool is_parents = is_named && strstr(parents, name);
  if (is_parents || is_suspect || (is_named && is_job)) {
    lua_pushfstring(L,
                    "%s; " PARENT_GLOBALS_HINT ", %s %s is its parent's, %smake that a local, or "
                    "pass it in the option 'globals'",
                    message, is_parents ? "and" : "so if", name, is_parents ? "so " : "");
    lua_replace(L, index);
  }
  lua_settop(L, top);
}
