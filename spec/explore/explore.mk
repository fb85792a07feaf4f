# The controlled scheduler: see docs/verification.md.

.PHONY: explore explore-quick

EXPLORE := $(BUILD)/explore
# It is gcc's instrumentation that the machine answers.
EXPLORE_CC ?= gcc
EXPLORE_CFLAGS := -std=gnu11 -Wall -Wextra -g1 -fno-pie -U_FORTIFY_SOURCE -fno-stack-protector \
  -fcf-protection=none
EXPLORE_INSTRUMENT := -Og -fsanitize=thread --param tsan-instrument-func-entry-exit=0
EXPLORE_SOURCES := $(filter-out %/subject.c,$(wildcard spec/explore/*.c))
EXPLORE_OBJECTS := $(EXPLORE_SOURCES:spec/explore/%.c=$(EXPLORE)/%.o)
EXPLORE_WRAPS = $(patsubst __wrap_%,-Xlinker --wrap=%, \
  $(sort $(shell grep -oh '__wrap_[a-z_][a-z_]*' $(EXPLORE_SOURCES))))

NEEDS_explore := gcc
NEEDS_explore-quick := gcc

$(EXPLORE)/%.o: spec/explore/%.c $(wildcard spec/explore/*.h) csrc/include/tram.h | setup
	@mkdir -p $(@D)
	$(EXPLORE_CC) $(EXPLORE_CFLAGS) $(if $(filter %_cases.c,$<),$(EXPLORE_INSTRUMENT),-O2) -c -o $@ $<

ifeq ($(shell uname -sm),Linux x86_64)
explore explore-quick: $(EXPLORE_OBJECTS)
	@DIRECTORY='$(EXPLORE)' COMPILE='$(EXPLORE_CC) $(EXPLORE_CFLAGS) $(EXPLORE_INSTRUMENT)' \
	  LINK='$(EXPLORE_CC) -no-pie -Wl,-z,now $(EXPLORE_WRAPS) $^' \
	  CASES='$(CASES)' ENGINES='$(ENGINES)' MUTATIONS='$(MUTATIONS)' BOUND='$(BOUND)' \
	  SCHEDULE='$(SCHEDULE)' spec/explore/run $(if $(filter explore,$@),full,quick)
else
explore explore-quick:
	@echo "The controlled scheduler runs only on Linux on x86-64."
	@echo "0 passed, 0 failed, 1 skipped"
endif
