# make [BUILD=DIR] [CC=aarch64-linux-gnu-gcc]
# make install [PREFIX=/usr/local] [LIBDIR=PREFIX/lib] [DESTDIR=DIR]
#
# To use the library from where it was built: PKG_CONFIG_PATH=BUILD pkg-config --cflags --libs framewire
# Once it is installed, CMake's find_package(framewire) finds it too.

VERSION := 0.2.0
SONAME := libframewire.so.1

BUILD ?= build
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
CFLAGS ?= -O2 -g

CORE := ../../core
NEEDED := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Iinclude -I$(CORE) -pthread -fPIC -fvisibility=hidden \
	-Wall -Wextra -Wpedantic -Wshadow -Wconversion
# Only the Node addon captures, so that part of the core is left out.
CORE_SOURCES := $(filter-out $(addprefix $(CORE)/,source.c v4l2.c),$(wildcard $(CORE)/*.c))
OBJECTS := $(patsubst src/%.c,$(BUILD)/%.o,$(wildcard src/*.c)) \
	$(patsubst src/host/%.c,$(BUILD)/host-%.o,$(wildcard src/host/*.c)) \
	$(patsubst $(CORE)/%.c,$(BUILD)/core-%.o,$(CORE_SOURCES))
HEADERS := $(wildcard include/*.h src/*.h src/host/*.h $(CORE)/*.h)
CMAKE_FILES := framewire-config.cmake framewire-config-version.cmake
COMPILE = $(CC) $(NEEDED) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

# Prints a pkg-config file, given the folder of the header and the flags that link.
describe = printf '%s\n' 'Name: framewire' 'Description: Receives and publishes Framewire frames, with no copy' \
	'Version: $(VERSION)' 'Cflags: -I$(1)' 'Libs: $(2) -pthread'

.PHONY: all install uninstall clean
all: $(BUILD)/libframewire.a $(BUILD)/$(SONAME) $(BUILD)/framewire-uninstalled.pc

$(BUILD):
	mkdir -p $@

$(BUILD)/%.o: src/%.c $(HEADERS) Makefile | $(BUILD)
	$(COMPILE)

$(BUILD)/host-%.o: src/host/%.c $(HEADERS) Makefile | $(BUILD)
	$(COMPILE)

$(BUILD)/core-%.o: $(CORE)/%.c $(HEADERS) Makefile | $(BUILD)
	$(COMPILE)

$(BUILD)/libframewire.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/$(SONAME): $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared -pthread -Wl,-soname,$(SONAME) $^ -o $@

$(BUILD)/framewire-uninstalled.pc: Makefile | $(BUILD)
	$(call describe,$(abspath include),$(abspath $(BUILD))/libframewire.a) > $@

install: all
	install -D -m 644 -t '$(DESTDIR)$(INCLUDEDIR)' include/framewire.h
	install -D -m 644 -t '$(DESTDIR)$(LIBDIR)' $(BUILD)/libframewire.a $(BUILD)/$(SONAME)
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libframewire.so'
	$(call describe,$(INCLUDEDIR),-L$(LIBDIR) -lframewire) > $(BUILD)/framewire.pc
	install -D -m 644 -t '$(DESTDIR)$(LIBDIR)/pkgconfig' $(BUILD)/framewire.pc
	for name in $(CMAKE_FILES); do \
	  sed 's|@VERSION@|$(VERSION)|; s|@SONAME@|$(SONAME)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	    cmake/$$name.in > $(BUILD)/$$name && \
	  install -D -m 644 -t '$(DESTDIR)$(LIBDIR)/cmake/framewire' $(BUILD)/$$name || exit 1; \
	done

uninstall:
	rm -f '$(DESTDIR)$(INCLUDEDIR)/framewire.h'
	cd '$(DESTDIR)$(LIBDIR)' && rm -f libframewire.a libframewire.so $(SONAME) pkgconfig/framewire.pc
	rm -rf '$(DESTDIR)$(LIBDIR)/cmake/framewire'

clean:
	rm -f $(OBJECTS) $(addprefix $(BUILD)/,libframewire.a $(SONAME) framewire.pc framewire-uninstalled.pc $(CMAKE_FILES))
