/* What this library uses of the C++ runtime. In a C program each name is null. */
#ifndef TRAM_ITM_CXX_H
#define TRAM_ITM_CXX_H

#include "thread.h"

/* As the Itanium C++ ABI has it. There, an exception's object follows its _Unwind_Exception. */
struct cxx_globals {
  void *caught;
  unsigned uncaught;
};

void *__cxa_allocate_exception(size_t size) __attribute__((weak));
void __cxa_free_exception(void *object) __attribute__((weak));
NORETURN void __cxa_throw(void *object, void *type, void (*destroy)(void *)) __attribute__((weak));
void *__cxa_begin_catch(void *exception) __attribute__((weak));
void __cxa_end_catch(void) __attribute__((weak));
struct cxx_globals *__cxa_get_globals(void) __attribute__((weak));

#define FROM_CXX(name) __asm__(name) __attribute__((weak))
void *cxx_new(size_t size) FROM_CXX("_Znwm");
void *cxx_new_array(size_t size) FROM_CXX("_Znam");
void *cxx_try_new(size_t size, const void *nothrow) FROM_CXX("_ZnwmRKSt9nothrow_t");
void *cxx_try_new_array(size_t size, const void *nothrow) FROM_CXX("_ZnamRKSt9nothrow_t");
void cxx_delete(void *memory) FROM_CXX("_ZdlPv");
void cxx_delete_array(void *memory) FROM_CXX("_ZdaPv");

/* For one that a block cannot do without. The names were bound when this library was loaded. */
#define CXX_NEEDED(name)                                                                           \
  ((name) ? (name)                                                                                 \
          : (itm_fatal("a block needs the C++ runtime, which was loaded too late",                 \
                       "link the program with libstdc++"),                                         \
             (name)))

#endif
