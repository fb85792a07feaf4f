/* The parts of the binding that are written in Lua. Each lies beside the C file that compiles it
 * in, and is loaded when a state first needs it. Whatever may yield is there, since not every Lua
 * can yield through C.
 *
 * A C function gets there by a tail call. It leaves the function and its arguments on the stack,
 * and returns them after a marker, to a trampoline in Lua that makes the call. Where a C function
 * has no trampoline above it, it calls one; on LuaJIT, it always has (see wrap.h). */
#ifndef TRAM_LUA_VM_SCRIPT_H
#define TRAM_LUA_VM_SCRIPT_H

#include "compat.h"

/* Of all of Tram's own Lua code. */
#define SCRIPT_CHUNK_NAME "=tram"

/* Defines the string `name` as a file's text. The assembler finds the file from the project's root,
 * or on the include path. The name is global, though hidden, since link-time optimization may put
 * its users in another object file. */
#define SCRIPT_SOURCE(name, path)                                                                  \
  __asm__(ASM_HIDDEN_CONSTANT(#name) " .incbin \"" path "\"\n.byte 0\n.text");                     \
  extern const char(name)[] __asm__(#name) HIDDEN

/* Its sources run in order, with a base library of their own as their globals: a host may have left
 * that out, and a program may change it. Each gets three tables: `native`, from C; the script's
 * exports, to fill in; and those of trampoline.lua. */
struct script {
  void (*open)(lua_State *L); /* fills in `native`, which is on top of the stack */
  const char *sources[4];
};

INTERNAL_EXTERN const struct script script_trampoline;

/* Pushes its exports, loading it if need be. Once it is loaded, nothing here allocates. */
INTERNAL void script_push(lua_State *L, const struct script *script);
INTERNAL void script_push_export(lua_State *L, const struct script *script, const char *name);
INTERNAL void script_load(lua_State *L, const struct script *script);

/* Pushes its exports, or nil if it is not loaded. */
INLINE int script_push_if_loaded(lua_State *L, const struct script *script) {
  return lua_rawgetp(L, LUA_REGISTRYINDEX, script);
}

/* As a C function's last step: calls the export `name` with the values from `first` up, and drops
 * the rest. `trampolined` says that a script's trampoline called this function. */
INTERNAL int script_tail_call(lua_State *L, const struct script *script, const char *name,
                              int first, bool trampolined);

/* Pushes a source as a function, with the state's own globals. */
INTERNAL void script_compile(lua_State *L, const char *source);

/* Pushes the bytecode of the Lua function at `index`, as a userdata. */
INTERNAL void script_push_bytecode(lua_State *L, int index);

#endif
