#include "names_standard.h"

#include <stdio.h>
#include <string.h>

/* Programs add to these tables, and a new state has only the standard fields. The lists cover every
 * supported version of Lua; each word has a space on both sides. */
static const struct {
  const char *module, *fields;
} names_standard[] = {
    {"_G", " assert collectgarbage dofile error gcinfo getfenv getmetatable ipairs load loadfile"
           " loadstring module newproxy next pairs pcall print rawequal rawget rawlen rawset"
           " require select setfenv setmetatable tonumber tostring type warn xpcall"
           " unpack "},
    {"coroutine", " close create isyieldable resume running status wrap yield "},
    {"debug", " debug getfenv gethook getinfo getlocal getmetatable getregistry getupvalue"
              " getuservalue setcstacklimit setfenv sethook setlocal setmetatable setupvalue"
              " setuservalue traceback upvalueid upvaluejoin "},
    {"io", " close flush input lines open output popen read stderr stdin stdout tmpfile type"
           " write "},
    {"math", " abs acos asin atan atan2 ceil cos cosh deg exp floor fmod frexp ldexp log log10 max"
             " min modf pow rad random randomseed sin sinh sqrt tan tanh tointeger type ult "},
    {"os", " clock date difftime execute exit getenv remove rename setlocale time tmpname "},
    {"package", " loadlib searchpath seeall "},
    {"string", " byte char dump find format gmatch gsub len lower match pack packsize rep reverse"
               " sub unpack upper "},
    {"table", " concat create foreach foreachi getn insert maxn move pack remove sort unpack "},
    {"utf8", " char codepoint codes len offset "},
};

static const char names_metamethods[] =
    " __add __band __bnot __bor __bxor __call __close __concat __div __eq __gc __idiv __index __le"
    " __len __lt __metatable __mod __mode __mul __name __newindex __pairs __pow __shl __shr __sub"
    " __tostring __unm ";

bool names_list_has(const char *list, lua_State *L, int string) {
  size_t size;
  const char *word = lua_tolstring(L, string, &size);
  if (size == 0 || strcspn(word, " ") != size) return false;
  for (const char *at = list; (at = strstr(at, word)); at++)
    if (at[-1] == ' ' && at[size] == ' ') return true;
  return false;
}

const char *names_standard_fields(const char *module) {
  for (size_t i = 0; i < sizeof names_standard / sizeof *names_standard; i++)
    if (strcmp(names_standard[i].module, module) == 0) return names_standard[i].fields;
  return NULL;
}

/* Every version's file handle starts with its FILE pointer. */
bool names_is_standard_file(lua_State *L, int value) {
  if (!luaL_testudata(L, value, LUA_FILEHANDLE)) return false;
  FILE *file = *(FILE **)lua_touserdata(L, value);
  return file == stdin || file == stdout || file == stderr;
}

bool names_is_metamethod(lua_State *L, int string) {
  return names_list_has(names_metamethods, L, string);
}
