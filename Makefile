# docs/building.md describes the targets and the variables.

BUILD ?= build
CFLAGS ?= -O2
TIMEOUT ?= 300
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
LUA_MODULE_DIR ?= $(LIBDIR)/lua/$(shell scripts/find-lua version '$(LUA)')

VERSION := $(shell sed -n 's/^.define TRAM_VERSION "\(.*\)"/\1/p' csrc/include/tram.h)
# The number in the soname. It goes up when a program linked to an older library would break.
ABI := 0

# Found when a recipe needs them, not when this file is read: `setup` may install Lua in between.
LUA ?= $(shell scripts/find-lua interpreter)
LUA_CFLAGS ?= $(shell scripts/find-lua cflags '$(LUA)')
LUA_LIBS ?= $(shell scripts/find-lua libs '$(LUA)')
TRY_LUA = $(CC) $(CPPFLAGS) $(LUA_CFLAGS) -E csrc/lua/vm/compat.h >/dev/null
HAS_LUA = $(shell $(TRY_LUA) 2>&1 && echo yes)

# A sanitized build lies in a directory of its own, with an interpreter that loads the sanitizer.
SANITIZE_thread := -fsanitize=thread
SANITIZE_address := -fsanitize=address,undefined -fno-sanitize-recover=all
ifdef SANITIZE
  ifndef SANITIZE_$(SANITIZE)
    $(error SANITIZE is thread or address, not $(SANITIZE))
  endif
  override BUILD := $(BUILD)/$(SANITIZE)
  SANITIZE_FLAGS := $(SANITIZE_$(SANITIZE)) -g -fno-omit-frame-pointer
  SANITIZED_LUA := $(BUILD)/lua
endif

# The tests' engine. rtm-model is htm over a model of the processor, in a build of its own.
ifeq ($(ENGINE),rtm-model)
  override BUILD := $(BUILD)/rtm-model
  MODULE_SOURCE := spec/rtm_model/library.c
  TESTS ?= $(wildcard spec/rtm_model/*_test.c spec/c/*_test.c) \
    $(patsubst %,spec/lua/%_spec.lua,atomic isolation retry queue table table_conflict wait_pred)
else
  MODULE_SOURCE := csrc/module.c
endif

ifeq ($(shell uname -s),Darwin)
  MODULE_LDFLAGS := -bundle -undefined dynamic_lookup
  SHARED := libtram.dylib
  SONAME := libtram.$(ABI).dylib
  SHARED_LDFLAGS = -dynamiclib -undefined dynamic_lookup -install_name '$(LIBDIR)/$(SONAME)'
  # There, even a weak reference needs the linker's leave to stay undefined.
  SYSTEM_LIBS := -Wl,-undefined,dynamic_lookup
else
  MODULE_LDFLAGS := -shared
  # One strong reference, so that `require` fails in a host that does not export its Lua.
  REQUIRE_LUA := -Wl,-u,luaL_error
  SHARED := libtram.so
  SONAME := libtram.so.$(ABI)
  # Thread destructors run the library's code after a plugin that brought it in is unloaded.
  SHARED_LDFLAGS := -shared -Wl,-soname,$(SONAME),-z,nodelete,--version-script=scripts/exports.map
endif
ifeq ($(shell uname -s),Linux)
  SYSTEM_LIBS := -ldl
endif

BASE_CFLAGS := -std=gnu11 -Wall -Wextra -pthread
ALL_CFLAGS = $(BASE_CFLAGS) -fPIC $(SANITIZE_FLAGS) $(CPPFLAGS) $(CFLAGS)
ALL_LIBS = $(SYSTEM_LIBS) -lm $(LDLIBS)

# The interpreter, and the environment in which it and its children find this build of the module.
TEST_LUA = $(or $(abspath $(SANITIZED_LUA)),$(LUA))
LUA_ENV = LUA='$(TEST_LUA)' LUA_PATH="$$(scripts/find-lua path '$(LUA)')" \
  LUA_CPATH='$(abspath $(BUILD))/?.so;'"$$(scripts/find-lua cpath '$(LUA)')"
unexport LUA_CPATH_5_3 LUA_CPATH_5_4 LUA_CPATH_5_5

.PHONY: all library examples install uninstall
.PHONY: setup setup-luas run test test-c test-lua lint typecheck format rock git-rockspec clean
.PHONY: FORCE
.DELETE_ON_ERROR:

# ---- Building ----

all: $(BUILD)/tram.so library
library: $(BUILD)/libtram.a $(BUILD)/$(SONAME)

# Where Lua's headers are, the library holds the binding too, so that a host has one runtime.
# The module is the same object, linked another way.
LIBRARY_SOURCE = $(if $(HAS_LUA),-DTRAM_WEAK_LUA $(LUA_CFLAGS) $(MODULE_SOURCE),csrc/libtram.c)
# One unit gains nothing from link-time optimization, which would leave the scripts to be found when
# a program links the archive.
SCRIPTS := $(wildcard lua/tram/*.lua csrc/lua/*/*.lua)
$(BUILD)/libtram.o: csrc/libtram.c $(SCRIPTS) $(BUILD)/flags
	@CC='$(CC)' scripts/setup --check compiler
	$(CC) $(ALL_CFLAGS) -fno-lto -MMD -MP -MF $@.d -c -o $@ $(LIBRARY_SOURCE)

$(BUILD)/tram.so: $(BUILD)/libtram.o
	@CC='$(CC)' LUA_CFLAGS='$(LUA_CFLAGS)' scripts/setup --check compiler lua-headers && $(TRY_LUA)
	$(CC) $(ALL_CFLAGS) $(MODULE_LDFLAGS) $(REQUIRE_LUA) $(LDFLAGS) -o $@ $< $(ALL_LIBS)

$(BUILD)/$(SONAME): $(BUILD)/libtram.o scripts/exports.map
	$(CC) $(ALL_CFLAGS) $(SHARED_LDFLAGS) $(LDFLAGS) -o $@ $< $(ALL_LIBS)

$(BUILD)/libtram.a: $(BUILD)/libtram.o
	$(AR) rcs $@ $<

EXAMPLES := $(patsubst %.c,$(BUILD)/%,$(wildcard examples/*.c))
examples: $(EXAMPLES)

# An example's own #include lines say which other libraries it needs.
if_includes = $(shell grep -q '^.include <$(1)>' $< && echo '$(2)')
$(BUILD)/examples/%: examples/%.c $(BUILD)/libtram.a
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -Icsrc/include $(call if_includes,tram_lua.h,$(LUA_CFLAGS)) \
	  -MMD -MP -MF $@.d $(LDFLAGS) -o $@ $< $(BUILD)/libtram.a \
	  $(call if_includes,tram_lua.h,$(LUA_LIBS)) $(call if_includes,zlib.h,-lz) $(ALL_LIBS)

# Rewritten only when the compiler or a flag changes, which rebuilds everything.
FLAGS = $(subst ','\'',$(CC) $(ALL_CFLAGS) $(LIBRARY_SOURCE) $(LDFLAGS) $(ALL_LIBS))
$(BUILD)/flags: FORCE | setup
	@mkdir -p $(@D)
	@flags='$(FLAGS)'; echo "$$flags" | cmp -s - $@ || echo "$$flags" > $@

-include $(wildcard $(BUILD)/*.d $(BUILD)/spec/*.d $(BUILD)/examples/*.d)

# ---- Installing ----

ifneq ($(filter install,$(MAKECMDGOALS)),)
  INSTALLED_MODULE := $(if $(HAS_LUA),$(BUILD)/tram.so)
endif

install: library $(INSTALLED_MODULE)
	umask 022 && mkdir -p '$(DESTDIR)$(INCLUDEDIR)' '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 csrc/include/tram.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 $(BUILD)/libtram.a '$(DESTDIR)$(LIBDIR)'
	install -m 755 $(BUILD)/$(SONAME) '$(DESTDIR)$(LIBDIR)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/$(SHARED)'
	scripts/write-pc '$(PREFIX)' '$(LIBDIR)' '$(INCLUDEDIR)' $(VERSION) '$(strip $(ALL_LIBS))' \
	  > '$(DESTDIR)$(LIBDIR)/pkgconfig/tram.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/tram.pc'
ifdef INSTALLED_MODULE
	umask 022 && mkdir -p '$(DESTDIR)$(LUA_MODULE_DIR)'
	install -m 644 csrc/include/tram_lua.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 755 $(INSTALLED_MODULE) '$(DESTDIR)$(LUA_MODULE_DIR)'
else
	@echo "Installed for C only. tram_lua.h and the module need Lua's headers (see LUA_CFLAGS)."
endif

uninstall:
	rm -f $(foreach file,tram.h tram_lua.h,'$(DESTDIR)$(INCLUDEDIR)/$(file)') \
	  $(foreach file,libtram.a $(SHARED) $(SONAME) pkgconfig/tram.pc,'$(DESTDIR)$(LIBDIR)/$(file)') \
	  '$(DESTDIR)$(LUA_MODULE_DIR)/tram.so'

# ---- Set-up ----

# What each goal may install, by the names in scripts/setup. Any other goal installs nothing.
NEEDS_run := compiler lua lua-headers
NEEDS_examples := $(NEEDS_run) zlib
NEEDS_bench := $(NEEDS_examples) ps
NEEDS_test-c := compiler cmocka
NEEDS_test-lua := $(NEEDS_examples) pkg-config g++ busted cqueues luv socket luarocks zip git \
  cmocka qemu-x86_64
NEEDS_test := $(NEEDS_test-c) $(NEEDS_test-lua)
NEEDS_lint := $(NEEDS_examples) cmocka clang-format clang-tidy luacheck shellcheck
NEEDS_typecheck := $(NEEDS_examples) cmocka gcc g++ clang
NEEDS_format := clang-format
NEEDS_rock := zip
NEEDS_setup := $(NEEDS_test) $(NEEDS_lint) $(NEEDS_typecheck)
NEEDS_setup-luas := $(NEEDS_setup)
NEEDS = $(sort $(foreach goal,$(MAKECMDGOALS),$(NEEDS_$(goal))))

setup:
	@CC='$(CC)' LUA='$(LUA)' LUA_CFLAGS='$(LUA_CFLAGS)' scripts/setup $(NEEDS)

setup-luas: setup
	@for lua in lua5.3 luajit; do LUA=$$lua scripts/setup lua lua-headers busted cqueues luv || exit; done

# ---- Running and testing ----

run: $(BUILD)/tram.so $(SANITIZED_LUA)
	@$(LUA_ENV) '$(TEST_LUA)' examples/wordfreq.lua $(FILES) > $(BUILD)/words.txt
	@echo "The commonest words$(if $(FILES),, in Tram's sources) (all are in $(BUILD)/words.txt):"
	@head -n 15 $(BUILD)/words.txt

# SKIP names specs, or these groups of them. The first compile and link programs of their own, so a
# sanitizer or another engine has little to add.
SPECS_packaging := install library itm engines flags
SPECS_hosts := embed moves sandbox signals
SPECS_bulk := examples examples_c memory transfer exit modules docs
SKIP ?= $(if $(SANITIZE)$(ENGINE),packaging) $(if $(ENGINE),hosts)
COMMA := ,
SKIPPED := $(foreach name,$(subst $(COMMA), ,$(SKIP)),$(or $(SPECS_$(name)),$(name)))
TESTS ?= $(filter-out $(SKIPPED:%=spec/lua/%_spec.lua), \
           $(sort $(wildcard spec/c/*_test.c spec/itm/*_test.c* spec/lua/*_spec.lua)))
C_TESTS := $(addprefix $(BUILD)/spec/,$(basename $(notdir $(filter %.c %.cc,$(TESTS)))))
LUA_TESTS := $(filter-out %.c %.cc,$(TESTS))
LUA_TEST_INPUTS := $(if $(LUA_TESTS),$(BUILD)/tram.so $(SANITIZED_LUA)) \
  $(if $(filter %/examples_c_spec.lua,$(LUA_TESTS)),$(EXAMPLES)) \
  $(if $(filter %/engines_spec.lua,$(LUA_TESTS)),$(BUILD)/spec/retry_test) \
  $(if $(filter $(patsubst %,\%/%_spec.lua,library itm docs flags $(SPECS_hosts)),$(LUA_TESTS)),library)
RUN_TESTS = $(LUA_ENV) BUILD='$(BUILD)' SANITIZE=$(SANITIZE) TIMEOUT=$(TIMEOUT) \
  TEST_CC='$(CC) $(SANITIZE_FLAGS)' LUA_CFLAGS='$(LUA_CFLAGS)' LUA_LIBS='$(LUA_LIBS)' \
  $(if $(ENGINE),TRAM_ENGINE=$(ENGINE:rtm-model=htm)) scripts/run-tests

test: $(C_TESTS) $(LUA_TEST_INPUTS)
	@$(RUN_TESTS) $(C_TESTS) $(LUA_TESTS)

test-c: $(C_TESTS)
	@$(RUN_TESTS) $(C_TESTS)

test-lua: $(LUA_TEST_INPUTS)
	@$(RUN_TESTS) $(LUA_TESTS)

CMOCKA_LIBS := -lcmocka
vpath %_test.c spec/c spec/rtm_model
$(BUILD)/spec/%_test: %_test.c $(BUILD)/libtram.a
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -Icsrc/include -MMD -MP -MF $@.d $(LDFLAGS) \
	  -o $@ $< $(BUILD)/libtram.a $(CMOCKA_LIBS) $(ALL_LIBS)

$(BUILD)/preload.so: scripts/preload.c $(BUILD)/flags
	$(CC) $(BASE_CFLAGS) -fPIC -shared -o $@ $<

$(BUILD)/lua: scripts/sanitized-lua.in $(BUILD)/preload.so FORCE
	@runtime=$$($(CC) -print-file-name=lib$(if $(filter thread,$(SANITIZE)),t,a)san.so) && \
	  sed -e "s|@PRELOAD@|$$runtime $(abspath $(BUILD))/preload.so|" -e 's|@LUA@|$(LUA)|' $< > $@
	@chmod +x $@

# ---- Checks ----

lint typecheck: setup
	@BASE_CFLAGS='$(BASE_CFLAGS)' LUA='$(LUA)' LUA_CFLAGS='$(LUA_CFLAGS)' scripts/check $@

format: setup
	@scripts/check format

# ---- Rocks ----

rock: setup
	@scripts/pack-rock $(BUILD)

URL ?= git+file://$(CURDIR)
git-rockspec:
	@mkdir -p $(BUILD)
	@sed 's|^  url = .*|  url = "$(URL)",|' rockspec/tram-scm-1.rockspec > $(BUILD)/tram-scm-1.rockspec
	@echo $(BUILD)/tram-scm-1.rockspec

clean:
	rm -rf $(BUILD) tram.so csrc/module.o tram csrc/redis/module.o

include csrc/itm/itm.mk
-include bench/bench.mk spec/platforms/platforms.mk spec/soak/soak.mk spec/history/history.mk
-include spec/faults/faults.mk
-include spec/redis/redis.mk
-include spec/explore/explore.mk
-include spec/hosts/hosts.mk
