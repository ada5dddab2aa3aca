#include "settings.h"
#include "sink.h"

enum {
  PROP_SOCKET = 1,
  PROP_SOCKET_MODE,
  PROP_SOCKET_GROUP,
  PROP_ALLOW_UID,
  PROP_ALLOW_GID,
  PROP_MEMORY,
  PROP_BUDGET,
  PROP_MAX_BORROWED,
  PROP_MAX_CONSUMERS,
  PROP_WAIT_FOR,
  PROP_CONSUMERS,
  PROP_COPIES,
  PROP_REVOKED,
};

// Where a setting is kept. Its type is that of the property.
static gpointer setting(GstFramewireSink* self, guint id) {
  GfwSinkSettings* settings = &self->settings;
  GfwHostOptions* host = &settings->host;
  const gpointer places[] = {
      [PROP_SOCKET] = &host->socket,
      [PROP_SOCKET_MODE] = &host->mode,
      [PROP_SOCKET_GROUP] = &host->group,
      [PROP_ALLOW_UID] = &host->allow_uids,
      [PROP_ALLOW_GID] = &host->allow_gids,
      [PROP_MEMORY] = &settings->memory,
      [PROP_BUDGET] = &settings->budget,
      [PROP_MAX_BORROWED] = &settings->max_borrowed,
      [PROP_MAX_CONSUMERS] = &host->max_consumers,
      [PROP_WAIT_FOR] = &settings->wait_for,
  };
  return places[id];
}

static void set_property(GObject* object, guint id, const GValue* value, GParamSpec* spec) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(object);
  GST_OBJECT_LOCK(self);
  gboolean running = self->host != NULL;
  if (!running) gfw_setting_store(setting(self, id), value);
  GST_OBJECT_UNLOCK(self);
  if (running) g_warning("The %s of framewiresink can be changed only in the NULL state.", spec->name);
}

static void get_property(GObject* object, guint id, GValue* value, G_GNUC_UNUSED GParamSpec* spec) {
  GstFramewireSink* self = GST_FRAMEWIRE_SINK(object);
  GST_OBJECT_LOCK(self);
  GfwHostCounts counts = self->host ? gfw_host_counts(self->host) : self->last_counts;
  if (id < PROP_CONSUMERS) gfw_setting_load(setting(self, id), value);
  GST_OBJECT_UNLOCK(self);
  if (id == PROP_CONSUMERS) g_value_set_uint(value, counts.consumers);
  if (id == PROP_COPIES) g_value_set_uint64(value, counts.copies);
  if (id == PROP_REVOKED) g_value_set_uint64(value, counts.revoked);
}

void gfw_sink_install_properties(GObjectClass* object) {
  object->set_property = set_property;
  object->get_property = get_property;
  GParamSpec* specs[] = {
      NULL,
      g_param_spec_string("socket", "Socket", "A path, or an abstract @name. Unset is the default socket", NULL,
                          GFW_SETTING),
      g_param_spec_string("socket-mode", "Socket mode", "The socket's permissions in octal. Unset is 660", NULL,
                          GFW_SETTING),
      g_param_spec_string("socket-group", "Socket group", "The socket's group, by name or number", NULL, GFW_SETTING),
      g_param_spec_string("allow-uid", "Allowed users", "Admits only these uids, with commas", NULL, GFW_SETTING),
      g_param_spec_string("allow-gid", "Allowed groups", "Admits only these gids, with commas", NULL, GFW_SETTING),
      g_param_spec_string("memory", "Memory", "For the pool and for copies: auto, heap:NAME, udmabuf or memfd", "auto",
                          GFW_SETTING),
      g_param_spec_uint64("budget", "Budget",
                          "Bytes that consumers may hold before a frame is revoked. "
                          "0 is 256 MiB, or 8 frames if that is more",
                          0, G_GUINT64_CONSTANT(1) << 40, 0, GFW_SETTING),
      g_param_spec_uint("max-borrowed", "Borrowed buffers",
                        "The most of upstream's own buffers to lend at once. Past that, frames are copied", 0, 256, 6,
                        GFW_SETTING),
      g_param_spec_uint("max-consumers", "Consumer limit", "The most consumers at once", 1, 4096, 256, GFW_SETTING),
      g_param_spec_uint("wait-for", "Wait for", "Holds the first frame until this many consumers are connected", 0,
                        4096, 0, GFW_SETTING),
      g_param_spec_uint("consumers", "Consumers", "Consumers that are connected", 0, 4096, 0, GFW_FIGURE),
      g_param_spec_uint64("copies", "Copies", "Frames that had to be copied", 0, G_MAXUINT64, 0, GFW_FIGURE),
      g_param_spec_uint64("revoked", "Revoked", "Frames taken back from consumers", 0, G_MAXUINT64, 0, GFW_FIGURE),
  };
  for (guint id = 1; id < G_N_ELEMENTS(specs); id++) g_object_class_install_property(object, id, specs[id]);
}

void gfw_sink_free_properties(GstFramewireSink* self) {
  for (guint id = PROP_SOCKET; id <= PROP_MEMORY; id++) g_free(*(char**)setting(self, id));
}
