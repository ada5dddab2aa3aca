#include "settings.h"
#include "src.h"

enum {
  PROP_SOCKET = 1,
  PROP_CONSUMER_NAME,
  PROP_MODE,
  PROP_HOLD,
  PROP_QUEUE,
  PROP_TIMEOUT,
  PROP_RECONNECT,
  PROP_MEMORY,
  PROP_COPY_AT_LIMIT,
  PROP_STALL_TIMEOUT,
  PROP_SKIPPED,
  PROP_COPIES,
  PROP_REVOKED,
};

// Where a setting is kept. Its type is that of the property.
static gpointer setting(GstFramewireSrc* self, guint id) {
  GfwSrcSettings* settings = &self->settings;
  const gpointer places[] = {
      [PROP_SOCKET] = &settings->socket,
      [PROP_CONSUMER_NAME] = &settings->name,
      [PROP_MODE] = &settings->mode,
      [PROP_HOLD] = &settings->hold,
      [PROP_QUEUE] = &settings->queue,
      [PROP_TIMEOUT] = &settings->timeout,
      [PROP_RECONNECT] = &settings->reconnect,
      [PROP_MEMORY] = &settings->memory,
      [PROP_COPY_AT_LIMIT] = &settings->copy_at_limit,
      [PROP_STALL_TIMEOUT] = &settings->stall_timeout,
      [PROP_SKIPPED] = &self->skipped,
      [PROP_COPIES] = &self->copies,
  };
  return places[id];
}

static void set_property(GObject* object, guint id, const GValue* value, GParamSpec* spec) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(object);
  GST_OBJECT_LOCK(self);
  gboolean running = self->client && id != PROP_STALL_TIMEOUT;
  if (!running) gfw_setting_store(setting(self, id), value);
  GST_OBJECT_UNLOCK(self);
  if (running) g_warning("The %s of framewiresrc can be changed only in the NULL and READY states.", spec->name);
}

static void get_property(GObject* object, guint id, GValue* value, G_GNUC_UNUSED GParamSpec* spec) {
  GstFramewireSrc* self = GST_FRAMEWIRE_SRC(object);
  GST_OBJECT_LOCK(self);
  if (id == PROP_REVOKED) {
    g_value_set_uint64(value, self->leases ? gfw_leases_revoked(self->leases) : 0);
  } else {
    gfw_setting_load(setting(self, id), value);
  }
  GST_OBJECT_UNLOCK(self);
}

void gfw_src_install_properties(GObjectClass* object) {
  object->set_property = set_property;
  object->get_property = get_property;
  static const GEnumValue modes[] = {
      {FRAMEWIRE_MODE_DEFAULT, "Queue for H.264 and H.265, and otherwise latest", "auto"},
      {FRAMEWIRE_MODE_LATEST, "The newest frame", "latest"},
      {FRAMEWIRE_MODE_QUEUE, "Frames in order", "queue"},
      {0, NULL, NULL},
  };
  static const GEnumValue memories[] = {
      {0, "Either", "any"},
      {FRAMEWIRE_MEMORY_DMABUF, "dma-bufs", "dmabuf"},
      {FRAMEWIRE_MEMORY_MEMFD, "memfds", "memfd"},
      {0, NULL, NULL},
  };
  const GParamFlags flags = GFW_SETTING | GST_PARAM_MUTABLE_READY;
  GParamSpec* specs[] = {
      NULL,
      g_param_spec_string("socket", "Socket", "A path, or an abstract @name. Unset is the default socket", NULL, flags),
      g_param_spec_string("consumer-name", "Consumer name", "Shown in the host's status. Unset is the program's name",
                          NULL, flags),
      g_param_spec_enum("mode", "Mode", "What a slow pipeline gets", g_enum_register_static("GstFramewireMode", modes),
                        FRAMEWIRE_MODE_DEFAULT, flags),
      g_param_spec_uint("hold", "Hold limit", "The most frames to hold at once", 1, FRAMEWIRE_MAX_HOLD, 6, flags),
      g_param_spec_uint("queue", "Queue length",
                        "In queue mode, the most frames that wait in the host. 0 is 8, or 64 for H.264 and H.265", 0,
                        256, 0, flags),
      g_param_spec_uint("timeout", "Timeout", "Milliseconds to wait for the first host. 0 is no limit", 0, G_MAXINT,
                        5000, flags),
      g_param_spec_boolean("reconnect", "Reconnect", "Whether to wait for a new host when one goes", TRUE, flags),
      g_param_spec_enum("memory", "Memory", "The kind of descriptor that will do",
                        g_enum_register_static("GstFramewireMemory", memories), 0, flags),
      g_param_spec_boolean("copy-at-limit", "Copy at the limit",
                           "Copies the frame that would reach the hold limit, so that the stream goes on", TRUE, flags),
      g_param_spec_uint("stall-timeout", "Stall timeout",
                        "Posts a message after each wait of this many milliseconds. 0 is never", 0, G_MAXINT, 0,
                        GFW_SETTING | GST_PARAM_MUTABLE_PLAYING),
      g_param_spec_uint64("skipped", "Skipped", "Frames that were missed", 0, G_MAXUINT64, 0, GFW_FIGURE),
      g_param_spec_uint64("copies", "Copies", "Frames that had to be copied", 0, G_MAXUINT64, 0, GFW_FIGURE),
      g_param_spec_uint64("revoked", "Revoked", "Frames that the host took back", 0, G_MAXUINT64, 0, GFW_FIGURE),
  };
  for (guint id = 1; id < G_N_ELEMENTS(specs); id++) g_object_class_install_property(object, id, specs[id]);
}
