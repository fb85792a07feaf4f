# `make bench`. bench/README.md describes its variables.

BENCH_DIR := $(BUILD)/bench
BENCH_FLAGS = -O2 $(filter-out -fPIC,$(ALL_CFLAGS)) -Icsrc/include $(LDFLAGS)
BENCH_HARNESS := bench/c/harness.c $(wildcard bench/c/*.h bench/c/*/*.h) $(BUILD)/flags
BENCH_LINK = $(CC) $(BENCH_FLAGS) -o $@ $(filter %.c,$^) $(filter %.a,$^) $(BENCH_WITH) $(ALL_LIBS)

BENCH_TRAM := $(addprefix $(BENCH_DIR)/,memory-safe memory-nopriv files-irrevocable files-defer \
  dedup-defer ordered $(addprefix buffer-,retry await waitpred restart cond-tx cond-mutex builtin))
BENCH_PEERS := $(addprefix $(BENCH_DIR)/,memory-mutex memory-libitm memory-itm memory-tinystm memory-2plsf \
  buffer-pthreads files-coarse files-fine dedup-locks)

LUAJIT ?= luajit
CHART ?= $(BENCH_DIR)/chart.svg

.PHONY: bench bench-programs bench-luajit

bench: bench-programs
	@'$(LUA)' bench/run.lua --build='$(BUILD)' --lua='$(LUA)' --luajit='$(LUAJIT)' \
	  $(if $(QUICK),--quick) --chart='$(CHART)' \
	  $(if $(CELLS),--cells) $(if $(VERBOSE),--verbose) $(addprefix --rounds=,$(ROUNDS)) \
	  $(addprefix --duration=,$(DURATION)) $(ONLY)

# The module again, for LuaJIT. Where that is not installed, the driver skips its rows.
bench-luajit:
	@if CC='$(CC)' LUA='$(LUAJIT)' LUA_CFLAGS= scripts/setup --check lua lua-headers 2>/dev/null; then \
	  $(MAKE) --no-print-directory -s LUA='$(LUAJIT)' BUILD='$(BUILD)/luajit' \
	    LUA_CFLAGS="$$(scripts/find-lua cflags '$(LUAJIT)')" \
	    '$(BUILD)/luajit/tram.so' '$(BUILD)/luajit/bench/bench_native.so'; \
	fi

bench-programs: bench-luajit $(BUILD)/tram.so $(BENCH_DIR)/bench_native.so $(BENCH_TRAM) $(BENCH_PEERS)

$(BENCH_TRAM): $(BUILD)/libtram.a

$(BENCH_DIR)/bench_native.so: bench/lua/native.c bench/c/peak.h $(BUILD)/flags
	@mkdir -p $(@D)
	$(CC) -O2 $(ALL_CFLAGS) $(LUA_CFLAGS) $(MODULE_LDFLAGS) $(LDFLAGS) -o $@ $<

$(BENCH_DIR)/buffer-%: bench/c/buffer/%.c $(addprefix bench/c/buffer/,main.c flow.c wake_up.c) \
  $(BENCH_HARNESS)
	@mkdir -p $(@D)
	$(BENCH_LINK)

$(BENCH_DIR)/files-%: bench/c/files/%.c bench/c/files/main.c $(BENCH_HARNESS)
	@mkdir -p $(@D)
	$(BENCH_LINK)

$(BENCH_DIR)/ordered: bench/c/ordered/main.c $(BENCH_HARNESS)
	@mkdir -p $(@D)
	$(BENCH_LINK)

$(BENCH_DIR)/dedup-locks: BENCH_WITH = -DDEDUP_WITH_LOCKS
$(BENCH_DIR)/dedup-%: bench/c/dedup/main.c $(wildcard examples/dedup/*.h) $(BENCH_HARNESS)
	@mkdir -p $(@D)
	$(BENCH_LINK) -lz

$(BENCH_DIR)/memory-nopriv: BENCH_WITH = -DTM_FLAGS=TRAM_NO_PRIVATIZE
$(BENCH_DIR)/memory-mutex: BENCH_WITH = -DTM_CONTENDER='"tm_mutex.h"'
$(BENCH_DIR)/memory-libitm: BENCH_WITH = -DTM_CONTENDER='"tm_libitm.h"' -fgnu-tm
$(BENCH_DIR)/memory-libitm: BENCH_PROBE = int main(void) { __transaction_atomic {} }
# The same program, and a shared library too.
$(BENCH_DIR)/memory-itm: private BENCH_WITH = -DTM_CONTENDER='"tm_libitm.h"' -fgnu-tm \
  -L'$(BUILD)' -l:$(ITM_SONAME) -Wl,-rpath,'$(abspath $(BUILD))'
$(BENCH_DIR)/memory-itm: BENCH_PROBE = int main(void) { __transaction_atomic {} }
$(BENCH_DIR)/memory-itm: $(if $(HAS_ITM),$(BUILD)/$(ITM_SONAME))
$(BENCH_DIR)/memory-tinystm: BENCH_WITH = -DTM_CONTENDER='"tm_tinystm.h"' \
  $(if $(TINYSTM),-isystem '$(TINYSTM)/include' -L'$(TINYSTM)/lib') -lstm
$(BENCH_DIR)/memory-tinystm: BENCH_PROBE = \#include <stm.h>\nint main(void) { stm_init(); }
$(BENCH_DIR)/memory-2plsf: BENCH_WITH = -DTM_CONTENDER='"tm_2plsf.h"' -flto --param max-inline-insns-auto=200 \
  $(if $(TWOPLSF),-isystem '$(TWOPLSF)/stms') -w bench/c/memory/tm_2plsf.cc -lstdc++
$(BENCH_DIR)/memory-2plsf: BENCH_PROBE = void *plsf_alloc(long);\nint main(void) { plsf_alloc(1); }

# A peer is installed if its probe builds. Without one its program is left out, and the driver skips
# its rows; with one, a failure to build is an error of ours.
BENCH_INSTALLED = $(if $(BENCH_PROBE),$(shell printf '$(BENCH_PROBE)\n' | \
  $(CC) $(BENCH_FLAGS) -x c - -x none -o /dev/null $(BENCH_WITH) 2>/dev/null && echo yes),yes)

$(BENCH_DIR)/memory-%: $(wildcard bench/c/memory/*.c) $(BENCH_HARNESS)
	@mkdir -p $(@D) && rm -f $@
	$(if $(BENCH_INSTALLED),$(BENCH_LINK))

# Rewritten only when they change.
$(BENCH_DIR)/memory-tinystm $(BENCH_DIR)/memory-2plsf: $(BENCH_DIR)/peer-paths
$(BENCH_DIR)/peer-paths: FORCE
	@mkdir -p $(@D)
	@echo '$(TINYSTM) $(TWOPLSF)' | cmp -s - $@ || echo '$(TINYSTM) $(TWOPLSF)' > $@
