# The programs that suites of several folders use, in build/test/.
OUT := ../../build/test
BUILD = mkdir -p $(OUT) && $(CC) -O1 -Wall -Wextra -Werror -o $@ $<

.PHONY: all
all: $(OUT)/holder $(OUT)/ioctl-spy.so $(OUT)/board.so

$(OUT)/holder: holder.c
	$(BUILD)
$(OUT)/ioctl-spy.so: ioctl-spy.c
	$(BUILD) -shared -fPIC -ldl
$(OUT)/board.so: board.c
	$(BUILD) -shared -fPIC -ldl
