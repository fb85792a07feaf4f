# `make history` and `make history-quick`: random histories, models, and the bugs that they must
# find. docs/verification.md describes them.

NEEDS_history := $(NEEDS_run) cmocka
NEEDS_history-quick := $(NEEDS_history)

.PHONY: history history-quick

HISTORY := $(BUILD)/history
HISTORY_SOURCES := $(wildcard spec/history/*.[ch]) spec/c/support.h
LINK_HISTORY = $(CC) $(ALL_CFLAGS) -Icsrc/include $(LDFLAGS) -o $@ $(filter %.c %.o,$^) $(ALL_LIBS)

$(HISTORY)/history: $(HISTORY_SOURCES) $(BUILD)/libtram.o
	@mkdir -p $(@D)
	$(LINK_HISTORY)

# Not optimized, since that would take longer than finding the bugs does.
$(HISTORY)/planted/libtram.o: $(wildcard csrc/*.c csrc/*/*.[ch] csrc/lua/*/*.[ch]) $(SCRIPTS) \
    spec/history/bugs.lua spec/history/plant.lua $(BUILD)/flags
	@rm -rf $(@D) && mkdir -p $(@D) && cp -R csrc $(@D)
	@'$(LUA)' spec/history/plant.lua $(@D)/csrc
	$(CC) $(ALL_CFLAGS) -O0 -w -c -o $@ -DTRAM_WEAK_LUA $(LUA_CFLAGS) $(@D)/csrc/module.c

$(HISTORY)/planted/history: $(HISTORY_SOURCES) $(HISTORY)/planted/libtram.o
	$(LINK_HISTORY)

$(HISTORY)/planted/tram.so: $(HISTORY)/planted/libtram.o
	$(CC) $(ALL_CFLAGS) $(MODULE_LDFLAGS) $(REQUIRE_LUA) $(LDFLAGS) -o $@ $< $(ALL_LIBS)

history history-quick: $(HISTORY)/history $(BUILD)/tram.so $(SANITIZED_LUA) \
    $(if $(findstring bugs,$(or $(PARTS),bugs)),$(HISTORY)/planted/history $(HISTORY)/planted/tram.so)
	@$(LUA_ENV) '$(TEST_LUA)' spec/history/run.lua $(if $(filter history,$@),long,quick) $(HISTORY)
