# `make platforms`: the C suite on other systems. docs/verification.md describes them.

PLATFORMS ?= portable i686 musl aarch64

# What each adds to `make test-c`. They are linked statically, so that they need no other files.
FOREIGN = CPPFLAGS=-Ispec/platforms CMOCKA_LIBS= LDFLAGS=-static HAS_LUA= NEEDS_test-c=
PLATFORM_portable := CPPFLAGS=-DTRAM_PORTABLE_WAIT
PLATFORM_i686 = $(FOREIGN) CC=i686-linux-gnu-gcc RUNNER=qemu-i386 TIMEOUT=600
PLATFORM_musl = $(FOREIGN) CC=musl-gcc
PLATFORM_aarch64 = $(FOREIGN) CC=aarch64-linux-gnu-gcc RUNNER=qemu-aarch64 TIMEOUT=600

NEEDS_platform-portable := $(NEEDS_test-c)
NEEDS_platform-i686 := i686-linux-gnu-gcc qemu-i386
NEEDS_platform-musl := musl-gcc
NEEDS_platform-aarch64 := aarch64-linux-gnu-gcc qemu-aarch64

.PHONY: platforms

platforms:
	@status=0; for platform in $(PLATFORMS); do \
	  echo "== $$platform"; $(MAKE) --no-print-directory platform-$$platform || status=1; \
	done; exit $$status

platform-%: setup
	@$(MAKE) --no-print-directory test-c BUILD='$(BUILD)/$*' $(PLATFORM_$*)

include spec/platforms/windows/windows.mk
