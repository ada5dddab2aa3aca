# The plugin and the programs that drive it, once plain and once with sanitizers.
BUILD ?= ../../build/test/gstreamer
PACKAGES := gstreamer-video-1.0 gstreamer-allocators-1.0
FLAGS_plain := -O1 -g -Werror
FLAGS_checked := $(FLAGS_plain) -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: all plain checked
all: plain checked $(BUILD)/plain/harness $(BUILD)/checked/harness

plain checked:
	$(MAKE) -C ../../clients/gstreamer BUILD=$(abspath $(BUILD))/$@ CFLAGS='$(FLAGS_$@)'

$(BUILD)/%/harness: harness.c harness-upstream.c harness-downstream.c harness.h
	mkdir -p $(@D)
	$(CC) $(FLAGS_$*) -D_GNU_SOURCE -Wall -Wextra $(filter %.c,$^) $(shell pkg-config --cflags --libs $(PACKAGES)) -o $@
