# The C client's test programs, in build/test/clients/KIND/. Each kind has its own build of the library.
OUT := $(abspath ../../build/test/clients)
CLIENT := ../../clients/c
FLAGS := -O1 -g -Werror
WARNINGS := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Wall -Wextra

$(OUT)/address/%: FLAGS += -fsanitize=address,undefined -fno-sanitize-recover=all
# GCC 12's AddressSanitizer crashes now and then at start where the kernel places programs over a wide range.
$(OUT)/address/%: LINK := -no-pie
$(OUT)/arm64/%: CC := aarch64-linux-gnu-gcc
$(OUT)/armhf/%: CC := arm-linux-gnueabihf-gcc
# So that qemu-user needs no root file system.
$(OUT)/arm64/% $(OUT)/armhf/%: LINK := -static

.PHONY: driver
.SECONDARY:
driver: $(OUT)/plain/driver $(OUT)/plain/stage

$(OUT)/%/libframewire.a: $(wildcard $(CLIENT)/*/*.[ch] $(CLIENT)/src/host/* ../../core/*) $(CLIENT)/Makefile Makefile
	$(MAKE) -B -C $(CLIENT) BUILD=$(@D) CC=$(CC) CFLAGS='$(FLAGS)'

BUILD = $(CC) $(WARNINGS) $(FLAGS) -I$(CLIENT)/include -I$(CLIENT)/src -I../../core $^ $(LINK) -pthread -o $@

$(OUT)/%/driver: drivers/driver.c $(OUT)/%/libframewire.a
	$(BUILD)
$(OUT)/%/stage: stage.c $(OUT)/%/libframewire.a
	$(BUILD)
$(OUT)/%/fuzz: fuzz.c $(OUT)/%/libframewire.a
	$(BUILD)
$(OUT)/%/scenarios: scenarios.c $(OUT)/%/libframewire.a
	$(BUILD) -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=mmap64,--wrap=recvmsg,--wrap=send,--wrap=poll
