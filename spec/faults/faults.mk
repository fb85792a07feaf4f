# Fault injection: see docs/verification.md.

.PHONY: faults faults-quick faults-planted faults-programs
FAULTS := $(BUILD)/faults
FAULTS_WRAPPED := malloc calloc realloc aligned_alloc strdup open_memstream tsearch \
  pthread_create pthread_setspecific eventfd pipe
FAULTS_PROGRAMS := $(FAULTS)/host \
  $(patsubst spec/faults/%.c,$(FAULTS)/%,$(wildcard spec/faults/*_test.c))
FAULT_TESTS ?= $(wildcard spec/faults/*_test.lua spec/faults/*_test.c)

# Without forced inlining, the sanitized build takes a fraction of the time.
FAULTS_CC = $(CC) $(BASE_CFLAGS) $(SANITIZE_address) -g -Dalways_inline=unused $(CPPFLAGS) \
  -Icsrc/include $(LUA_CFLAGS)
FAULTS_LIBS = $(FAULTS_WRAPPED:%=-Wl,--wrap=%) $(LDFLAGS) $(LUA_LIBS) $(ALL_LIBS)

$(FAULTS)/tram.o: csrc/module.c $(SCRIPTS) $(BUILD)/flags
	@mkdir -p $(@D)
	$(FAULTS_CC) -MMD -MP -c -o $@ $<

$(FAULTS)/%.o: spec/faults/%.c $(BUILD)/flags
	@mkdir -p $(@D)
	$(FAULTS_CC) -MMD -MP -c -o $@ $<

$(FAULTS)/host: FAULTS_WRAPPED += luaL_newstate
$(FAULTS_PROGRAMS): %: %.o $(FAULTS)/inject.o $(FAULTS)/tram.o
	$(FAULTS_CC) -o $@ $^ $(FAULTS_LIBS)

-include $(wildcard $(FAULTS)/*.d)

NEEDS_faults := $(NEEDS_run)
NEEDS_faults-quick := $(NEEDS_run)
NEEDS_faults-planted := $(NEEDS_run)

faults-programs: $(FAULTS_PROGRAMS)

faults: FAULTS_FORM := long
faults: SEED ?= $(shell date +%s)
faults faults-quick: $(FAULTS_PROGRAMS)
	@LUA='$(FAULTS)/host' FAULTS_FORM=$(FAULTS_FORM) SEED=$(or $(SEED),1) TIMEOUT=$(TIMEOUT) \
	  scripts/run-tests $(patsubst spec/faults/%.c,$(FAULTS)/%,$(FAULT_TESTS))

faults-planted: setup
	@MAKE='$(MAKE)' '$(LUA)' spec/faults/plant.lua $(BUGS)
