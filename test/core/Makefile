# The sharing core's own test programs, with the C host around it, once for each sanitizer.
OUT := $(abspath ../../build/test/core)
SOURCES := $(wildcard ../../core/*.c ../../clients/c/src/*.c ../../clients/c/src/host/*.c)
HEADERS := $(wildcard ../../core/*.h ../../clients/c/*/*.h ../../clients/c/src/host/*.h)
FLAGS := -std=c11 -D_GNU_SOURCE -O1 -g -Wall -Wextra -Werror -pthread -no-pie \
	-I../../core -I../../clients/c/include -I../../clients/c/src

$(OUT)/%-address: SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
# The client's one fence orders reads of pixels against another process, which ThreadSanitizer cannot see anyway.
$(OUT)/%-thread: SANITIZE := -fsanitize=thread -Wno-tsan

.PHONY: all
all: $(OUT)/stress-address $(OUT)/stress-thread $(OUT)/fuzz-address

BUILD = mkdir -p $(OUT) && $(CC) $(FLAGS) $(SANITIZE) $(filter %.c,$^) -o $@

$(OUT)/%-address: %.c $(SOURCES) $(HEADERS) Makefile
	$(BUILD)
$(OUT)/%-thread: %.c $(SOURCES) $(HEADERS) Makefile
	$(BUILD)
