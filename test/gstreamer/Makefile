# The plugin and the programs that drive it, once plain and once with sanitizers.
BUILD ?= ../../build/test/gstreamer
VARIANTS ?= plain checked
PACKAGES := gstreamer-video-1.0 gstreamer-allocators-1.0
FLAGS_plain := -O1 -g -Werror
FLAGS_checked := $(FLAGS_plain) -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: all plain checked
all: $(VARIANTS) $(foreach variant,$(VARIANTS),$(BUILD)/$(variant)/harness $(BUILD)/$(variant)/driver)

plain checked:
	$(MAKE) -C ../../clients/gstreamer BUILD=$(abspath $(BUILD))/$@ CFLAGS='$(FLAGS_$@)'

link = mkdir -p $(@D) && $(CC) $(FLAGS_$*) -D_GNU_SOURCE -Wall -Wextra -I../../clients/c/include $(filter %.c,$^) \
	$(shell pkg-config --cflags --libs $(PACKAGES)) -o $@

$(BUILD)/%/harness: harness.c harness-upstream.c harness-downstream.c harness.h
	$(link)

$(BUILD)/%/driver: driver.c ../../clients/gstreamer/format.c
	$(link)
