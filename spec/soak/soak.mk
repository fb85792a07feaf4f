# `make soak`: a long mixed load, in Lua and in C at once. docs/verification.md describes it.

SOAK_SECONDS ?= 600
NEEDS_soak := $(NEEDS_run)

.PHONY: soak

$(BUILD)/soak: spec/soak/soak.c $(BUILD)/libtram.a
	$(CC) $(ALL_CFLAGS) -Icsrc/include $(LDFLAGS) -o $@ $^ $(ALL_LIBS)

soak: $(BUILD)/soak $(BUILD)/tram.so $(SANITIZED_LUA)
	@limit=$$(($(SOAK_SECONDS) + 120)); failed=0; \
	timeout $$limit $(BUILD)/soak $(SOAK_SECONDS) & in_c=$$!; \
	$(LUA_ENV) timeout $$limit '$(TEST_LUA)' spec/soak/soak.lua $(SOAK_SECONDS) || failed=1; \
	wait $$in_c || failed=$$((failed + 1)); \
	echo "$$((2 - failed)) passed, $$failed failed"; [ $$failed = 0 ]
