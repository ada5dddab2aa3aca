# make [BUILD=DIR] [CC=aarch64-linux-gnu-gcc] [PKG_CONFIG=aarch64-linux-gnu-pkg-config]
# make GST_CFLAGS=... GST_LIBS=...    for a GStreamer that pkg-config does not know
# make install [PLUGINDIR=DIR] [DESTDIR=DIR]
#
# To use the plugin from where it was built: GST_PLUGIN_PATH=BUILD gst-inspect-1.0 framewire

BUILD ?= build
CFLAGS ?= -O2 -g
PKG_CONFIG ?= pkg-config
PLUGINDIR ?= $(shell $(PKG_CONFIG) --variable=pluginsdir gstreamer-1.0)

CLIENT := ../c
CORE := ../../core
VERSION := $(shell sed -n 's/^VERSION := //p' $(CLIENT)/Makefile)
PACKAGES := 'gstreamer-video-1.0 >= 1.20' gstreamer-allocators-1.0
GST_CFLAGS ?= $(patsubst -I%,-isystem %,$(shell $(PKG_CONFIG) --cflags $(PACKAGES)))
GST_LIBS ?= $(shell $(PKG_CONFIG) --libs $(PACKAGES))
PLUGIN := $(BUILD)/libgstframewire.so
# The process in which the daemon runs a gst: source.
RUNNER := $(BUILD)/framewire-gst
OBJECTS := $(patsubst %.c,$(BUILD)/objects/%.o,$(wildcard *.c))
LIBRARY := $(BUILD)/objects/client/libframewire.a

NEEDED = -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DVERSION='"$(VERSION)"' -fPIC -fvisibility=hidden \
	-Wall -Wextra -Wshadow -I$(CLIENT)/include -I$(CLIENT)/src -I$(CORE) $(GST_CFLAGS)

.PHONY: all install uninstall clean headers
all: $(PLUGIN) $(RUNNER)

headers:
ifeq ($(origin GST_CFLAGS),file)
	@$(PKG_CONFIG) --exists $(PACKAGES) || { \
	  echo 'The headers of GStreamer 1.20 or later are missing: apt-get install pkg-config libgstreamer-plugins-base1.0-dev'; \
	  exit 1; } >&2
endif

$(BUILD)/objects/%.o: %.c $(wildcard *.h $(CLIENT)/*/*.h $(CLIENT)/src/host/*.h $(CORE)/*.h) Makefile | headers
	@mkdir -p $(@D)
	$(CC) $(NEEDED) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

$(LIBRARY): $(wildcard $(CLIENT)/*/*.[ch] $(CLIENT)/src/host/* $(CORE)/*)
	$(MAKE) -C $(CLIENT) BUILD=$(abspath $(@D)) $(abspath $@)

# The C library, which has the sharing core, is linked in and not exported, so it cannot clash with a program's own.
$(PLUGIN): $(OBJECTS) $(LIBRARY)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared -pthread -Wl,--exclude-libs,ALL $^ $(GST_LIBS) -o $@

$(RUNNER): $(BUILD)/objects/runner/main.o $(OBJECTS) $(LIBRARY)
	$(CC) $(CFLAGS) $(LDFLAGS) -pthread $^ $(GST_LIBS) -o $@

install: all
	install -D -m 644 -t '$(DESTDIR)$(PLUGINDIR)' $(PLUGIN)

uninstall:
	rm -f '$(DESTDIR)$(PLUGINDIR)/$(notdir $(PLUGIN))'

clean:
	rm -rf $(PLUGIN) $(RUNNER) $(BUILD)/objects
