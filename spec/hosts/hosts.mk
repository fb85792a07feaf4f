# `make hosts`: Tram inside the real programs. docs/hosts.md describes it.

NEEDS_hosts := $(NEEDS_run) busted socket nginx haproxy tarantool nvim love apache2
HOSTS ?= nginx haproxy tarantool neovim love apache
HOSTS_BUILD = $(abspath $(BUILD))/hosts

.PHONY: hosts

# Debian's HAProxy and Apache have Lua 5.3, and the others LuaJIT.
hosts: $(BUILD)/tram.so
	@for lua in lua5.3 luajit; do \
	  LUA=$$lua LUA_CFLAGS= scripts/setup lua lua-headers && \
	  $(MAKE) --no-print-directory -s LUA=$$lua BUILD='$(HOSTS_BUILD)'/$$lua \
	    LUA_CFLAGS="$$(scripts/find-lua cflags $$lua)" '$(HOSTS_BUILD)'/$$lua/tram.so || exit; \
	done
	@HOSTS_BUILD='$(HOSTS_BUILD)' $(RUN_TESTS) $(HOSTS:%=spec/hosts/%_spec.lua)
