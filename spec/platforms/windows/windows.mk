# Windows, by mingw-w64 and under Wine: see docs/windows.md.

.PHONY: windows windows-compiles platform-windows windows-test-c windows-test-lua

WINDOWS_ARCH ?= x86_64
WINDOWS_TIMEOUT ?= 600
WINDOWS_TARGET := $(WINDOWS_ARCH)-w64-mingw32
WINDOWS_LIBS := -lsynchronization -lws2_32 -lgcc
WINDOWS_CC = $(WINDOWS_TARGET)-gcc -std=gnu11 -Wall -Wextra $(CPPFLAGS) $(CFLAGS)
WINDOWS := $(BUILD)/windows-$(WINDOWS_ARCH)
WINDOWS_SOURCES := $(wildcard csrc/*.c csrc/*/*.[ch] csrc/*/*/*.[ch]) $(SCRIPTS)

# WINDOWS_LUA is an interpreter. Its DLL, its headers and any C modules are looked for beside it.
WINDOWS_LUA_DIR = $(abspath $(dir $(WINDOWS_LUA)))
WINDOWS_LUA_CFLAGS ?= -I$(WINDOWS_LUA_DIR)
WINDOWS_LUA_DLL ?= $(firstword $(wildcard $(WINDOWS_LUA_DIR)/lua5*.dll))
WINDOWS_MODULES = $(WINDOWS)/$(basename $(notdir $(WINDOWS_LUA_DLL)))

NEEDS_windows := $(WINDOWS_TARGET)-gcc
NEEDS_windows-compiles := x86_64-w64-mingw32-gcc lua lua-headers
NEEDS_windows-test-c := $(WINDOWS_TARGET)-gcc wine
NEEDS_windows-test-lua := $(NEEDS_windows-test-c) lua busted
NEEDS_platform-windows := $(NEEDS_windows-test-$(if $(WINDOWS_LUA),lua,c))

# ---- Building ----

windows: $(WINDOWS)/libtram.a $(if $(WINDOWS_LUA),$(WINDOWS_MODULES)/tram.dll)

$(WINDOWS)/libtram.a: $(WINDOWS_SOURCES) | setup
	@mkdir -p $(@D)
	$(WINDOWS_CC) -DTRAM_STATIC -c -o $(@:.a=.o) csrc/libtram.c
	$(WINDOWS_TARGET)-ar rcs $@ $(@:.a=.o)

WINDOWS_LINK_MODULE = $(WINDOWS_CC) $(WINDOWS_LUA_CFLAGS) -shared -o $@ $< \
  $(or $(WINDOWS_LUA_DLL),$(error no Lua DLL is beside WINDOWS_LUA; set WINDOWS_LUA_DLL))

$(WINDOWS_MODULES)/tram.dll: csrc/module.c $(WINDOWS_SOURCES) | setup
	@mkdir -p $(@D)
	$(WINDOWS_LINK_MODULE) $(WINDOWS_LIBS)

# For CI, which has no Lua for Windows. Debian's headers serve, with the one that they keep apart.
WINDOWS_CHECK = x86_64-w64-mingw32-gcc -std=gnu11 -Wall -Wextra -Werror $(LUA_CFLAGS) \
  -idirafter /usr/include/$(shell $(CC) -print-multiarch)

windows-compiles: setup
	@mkdir -p $(WINDOWS)
	$(WINDOWS_CHECK) -m32 -fsyntax-only csrc/module.c
	$(WINDOWS_CHECK) -Dalways_inline=unused -c -o $(WINDOWS)/check.o csrc/module.c
	WINDOWS_LIBS='$(WINDOWS_LIBS)' spec/platforms/windows/check-imports x86_64-w64-mingw32 \
	  $(WINDOWS)/check.o
	@echo "1 passed, 0 failed"

# ---- Testing ----

platform-windows: setup
	@$(MAKE) --no-print-directory -k windows-test-c $(if $(WINDOWS_LUA),windows-test-lua)

WINDOWS_C_TESTS := $(patsubst spec/c/%.c,$(WINDOWS)/%.exe,$(filter spec/c/%,$(TESTS)))
WINDOWS_RUN = WINDOWS_LUA='$(abspath $(WINDOWS_LUA))' TIMEOUT=$(WINDOWS_TIMEOUT) SANITIZE= \
  spec/platforms/windows/with-wine '$(abspath $(BUILD))/wine' scripts/run-tests

# The tests' own threads are winpthreads'. A thousand of their stacks have to fit in 32 bits.
$(WINDOWS)/%.exe: spec/c/%.c $(WINDOWS)/libtram.a $(wildcard spec/c/*.h spec/platforms/*/*.h)
	$(WINDOWS_CC) -Icsrc/include -Ispec/platforms -static -pthread -o $@ $< $(WINDOWS)/libtram.a \
	  $(WINDOWS_LIBS) -Wl,--stack,0x100000 \
	  $(if $(filter i686,$(WINDOWS_ARCH)),-Xlinker --large-address-aware)

windows-test-c: $(WINDOWS_C_TESTS)
	@LUA=true RUNNER=wine $(WINDOWS_RUN) $^

$(WINDOWS_MODULES)/wine.dll: spec/platforms/windows/wine.c | setup
	@mkdir -p $(@D)
	$(WINDOWS_LINK_MODULE)

# busted is pure Lua but for three modules, which scripts/busted.lua stands in for.
windows-test-lua: $(WINDOWS_MODULES)/tram.dll $(WINDOWS_MODULES)/wine.dll $(WINDOWS)/libtram.a
	@LUA='$(abspath spec/platforms/windows/lua)' BUILD='$(abspath $(WINDOWS))' \
	  LUA_PATH="$$(scripts/find-lua path '$(LUA)')" \
	  LUA_CPATH='$(abspath $(WINDOWS_MODULES))/?.dll;$(WINDOWS_LUA_DIR)/?.dll' \
	  MODULE='$(abspath $<)' WINEPATH='$(abspath $(WINDOWS_MODULES));$(WINDOWS_LUA_DIR)' \
	  TEST_CC=$(WINDOWS_TARGET)-gcc LUA_CFLAGS='$(WINDOWS_LUA_CFLAGS)' LUA_LIBS='$(WINDOWS_LUA_DLL)' \
	  WINDOWS_LIBS='$(WINDOWS_LIBS)' $(WINDOWS_RUN) $(LUA_TESTS)
