/* The calls of tm_2plsf.h. */
#if __has_include(<2PLSF.hpp>)
#include <2PLSF.hpp>

extern "C" void plsf_run(int (*body)(void *, void *), void *request) {
  twoplsf::gSTM.transaction([=] { body(nullptr, request); });
}

extern "C" void plsf_read(const void *addr) {
  if (!twoplsf::tryReadLock(addr, 8)) twoplsf::abortTx(twoplsf::tl_opdata);
}

extern "C" void plsf_write(void *addr) {
  if (!twoplsf::tryWriteLock(addr, 8)) twoplsf::abortTx(twoplsf::tl_opdata);
}

extern "C" void *plsf_alloc(size_t size) { return twoplsf::tmMalloc(size); }
extern "C" void plsf_free(void *block) { twoplsf::tmFree(block); }
#endif
