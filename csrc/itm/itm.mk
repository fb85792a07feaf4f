# libtram-itm: its build, its installation, its tests and its example. docs/itm.md describes it.

ITM_SONAME := libtram-itm.so.$(ABI)
ITM_ARCHIVES := $(BUILD)/libtram-itm.a $(BUILD)/libtram.a

# Any compiler builds the library for these systems. Only a program needs one that has -fgnu-tm.
HAS_ITM := $(shell $(CC) -dumpmachine 2>/dev/null | grep -E '^(x86_64|aarch64)-.*linux' | grep -v x32)
# ThreadSanitizer does not see a rerun's jump, and its record of the stack would grow until it burst.
has_gnu_tm = $(and $(HAS_ITM),$(filter-out thread,$(or $(SANITIZE),none)),\
  $(shell echo 'void f(void) { __transaction_atomic {} }' | \
  $(1) -fgnu-tm -x $(2) -S -o /dev/null - 2>/dev/null && echo yes))

# A rerun returns twice from one call, which a shadow stack would refuse.
$(BUILD)/libtram-itm.o: csrc/libtram_itm.c $(BUILD)/flags
	$(CC) $(ALL_CFLAGS) -fno-lto -fno-plt -fexceptions -fcf-protection=none -MMD -MP -MF $@.d -c -o $@ $<

$(BUILD)/libtram-itm.a: $(BUILD)/libtram-itm.o
	$(AR) rcs $@ $<

# It finds libtram beside itself, since a program that calls none of that does not name it.
$(BUILD)/$(ITM_SONAME): $(BUILD)/libtram-itm.o $(BUILD)/$(SONAME) csrc/itm/exports.map
	$(CC) $(ALL_CFLAGS) -shared $(LDFLAGS) -o $@ $< $(BUILD)/$(SONAME) \
	  -Wl,-soname,$(ITM_SONAME),-z,nodelete,-rpath,'$$ORIGIN',--version-script=csrc/itm/exports.map

.PHONY: install-itm uninstall-itm

ifneq ($(HAS_ITM),)
library: $(BUILD)/libtram-itm.a $(BUILD)/$(ITM_SONAME)
install: install-itm
endif
uninstall: uninstall-itm

install-itm: library
	umask 022 && mkdir -p '$(DESTDIR)$(INCLUDEDIR)' '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 csrc/include/tram_itm.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 $(BUILD)/libtram-itm.a '$(DESTDIR)$(LIBDIR)'
	install -m 755 $(BUILD)/$(ITM_SONAME) '$(DESTDIR)$(LIBDIR)'
	ln -sf $(ITM_SONAME) '$(DESTDIR)$(LIBDIR)/libtram-itm.so'
	scripts/write-pc '$(PREFIX)' '$(LIBDIR)' '$(INCLUDEDIR)' $(VERSION) '' itm \
	  > '$(DESTDIR)$(LIBDIR)/pkgconfig/tram-itm.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/tram-itm.pc'

uninstall-itm:
	rm -f '$(DESTDIR)$(INCLUDEDIR)/tram_itm.h' $(foreach file,libtram-itm.a libtram-itm.so \
	  $(ITM_SONAME) pkgconfig/tram-itm.pc,'$(DESTDIR)$(LIBDIR)/$(file)')

# ---- Programs that have blocks ----

# GCC cannot sanitize those, so only their link is. Where the compiler has no -fgnu-tm, a program
# that says so is built instead. Arguments: the compiler, its language, and libraries.
# At -Og, GCC 12 crashes on a block that catches an exception.
ITM_PROGRAM_FLAGS = -Wall -Wextra -Wno-clobbered -pthread -Icsrc/include $(CPPFLAGS) \
  $(CFLAGS:-Og=-O1)
define itm_program
@mkdir -p $(@D)
$(if $(call has_gnu_tm,$(1),$(2)),\
  $(1) $(ITM_PROGRAM_FLAGS) -fgnu-tm -MMD -MP -MT $@ -MF $@.d -c -o $@.o $< && \
  $(1) -pthread $(SANITIZE_FLAGS) $(LDFLAGS) -o $@ $@.o $(ITM_ARCHIVES) $(3) $(ALL_LIBS),\
  $(CC) $(LDFLAGS) -o $@ spec/itm/skipped.c)
endef

ITM_PROGRAM_INPUTS := $(if $(HAS_ITM),$(ITM_ARCHIVES),$(BUILD)/flags)
# The C++ compiler that goes with CC.
ITM_CXX ?= $(if $(filter cc,$(CC)),c++,$(patsubst %gcc,%g++,$(filter %gcc,$(CC))))

$(BUILD)/spec/itm_%_test: spec/itm/itm_%_test.c $(ITM_PROGRAM_INPUTS)
	$(call itm_program,$(CC),c,$(CMOCKA_LIBS))

$(BUILD)/spec/itm_%_test: spec/itm/itm_%_test.cc $(ITM_PROGRAM_INPUTS)
	$(call itm_program,$(or $(ITM_CXX),false),c++)

$(BUILD)/examples/itm_%: examples/itm_%.c $(ITM_PROGRAM_INPUTS)
	$(call itm_program,$(CC),c)
