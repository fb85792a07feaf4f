# `make redis` builds the rock tram-redis in place, and `make test-redis` tests it on servers that
# the specs start themselves. docs/stores.md describes those.

NEEDS_test-redis := $(NEEDS_run) busted cqueues socket luarocks hiredis redis-server
NEEDS_lint += hiredis
NEEDS_typecheck += hiredis
NEEDS_setup-luas += hiredis redis-server

HIREDIS_CFLAGS ?=
HIREDIS_LIBS ?= -lhiredis
REDIS_TESTS ?= $(sort $(wildcard spec/redis/*_spec.lua))

.PHONY: redis test-redis

redis: $(BUILD)/tram.so $(BUILD)/tram/redis.so

$(BUILD)/tram/redis.so: $(wildcard csrc/redis/*) csrc/lua/call/remote_port.h $(BUILD)/flags
	@mkdir -p $(@D)
	$(CC) $(ALL_CFLAGS) -fno-lto $(LUA_CFLAGS) $(HIREDIS_CFLAGS) $(MODULE_LDFLAGS) $(LDFLAGS) -o $@ \
	  csrc/redis/module.c $(HIREDIS_LIBS) $(ALL_LIBS)

$(BUILD)/redis_process.so: spec/redis/process.c $(BUILD)/flags
	$(CC) $(BASE_CFLAGS) -fPIC $(LUA_CFLAGS) $(MODULE_LDFLAGS) $(LDFLAGS) -o $@ $<

test-redis: redis $(BUILD)/redis_process.so $(SANITIZED_LUA)
	@$(RUN_TESTS) $(REDIS_TESTS)

# Without hiredis, the driver skips the rows of bench/stores.lua.
.PHONY: bench-redis
bench-programs: bench-redis
bench-redis: $(BUILD)/tram.so
	@if CC='$(CC)' scripts/setup --check hiredis 2>/dev/null; then \
	  $(MAKE) --no-print-directory -s redis '$(BUILD)/redis_process.so'; \
	fi
