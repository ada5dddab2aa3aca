// The answer to `framewire status`: the library's HostStatus, with the pipeline as its one source.
#include <errno.h>
#include <unistd.h>

#include "private.h"

// A word's position is its number in V4L2.
static const char* const COLORSPACES[] = {
    "",     "smpte170m", "smpte240m", "rec709", "",    "470-system-m", "470-system-bg",
    "jpeg", "srgb",      "oprgb",     "bt2020", "raw", "dci-p3"};
static const char* const TRANSFERS[] = {"", "bt709", "srgb", "oprgb", "smpte240m", "none", "dci-p3", "smpte2084"};
static const char* const MATRICES[] = {"",         "bt601", "bt709", "xv601", "xv709", "", "bt2020", "bt2020-const-lum",
                                       "smpte240m"};
static const char* const RANGES[] = {"", "full", "limited"};

// Starts a member, or without a key an item of a list.
static void begin(GString* json, const char* key, const char* opening) {
  char last = json->str[json->len - 1];
  if (last != '{' && last != '[') g_string_append_c(json, ',');
  if (key) g_string_append_printf(json, "\"%s\":", key);
  g_string_append(json, opening);
}

static void flag(GString* json, const char* key, gboolean value) { begin(json, key, value ? "true" : "false"); }

static void number(GString* json, const char* key, guint64 value) {
  begin(json, key, "");
  g_string_append_printf(json, "%" G_GUINT64_FORMAT, value);
}

static void text(GString* json, const char* key, const char* value) {
  g_autofree char* valid = g_utf8_make_valid(value, -1);
  begin(json, key, "\"");
  for (const guchar* at = (guchar*)valid; *at; at++) {
    if (*at < ' ' || *at == '"' || *at == '\\') {
      g_string_append_printf(json, "\\u%04x", *at);
    } else {
      g_string_append_c(json, *at);
    }
  }
  g_string_append_c(json, '"');
}

static void describe_format(GString* json, const framewire_format* format) {
  begin(json, "description", "{");
  number(json, "width", format->width);
  number(json, "height", format->height);
  text(json, "format", format->name);
  number(json, "fourcc", format->fourcc);
  number(json, "drmFourcc", format->drm_fourcc);
  text(json, "modifier", "0x0");
  if (format->rate_numerator) {
    begin(json, "rate", "{");
    number(json, "numerator", format->rate_numerator);
    number(json, "denominator", format->rate_denominator);
    g_string_append(json, "}");
  }
  begin(json, "colorimetry", "{");
  text(json, "colorspace", COLORSPACES[format->colorspace]);
  text(json, "transfer", TRANSFERS[format->transfer]);
  text(json, "matrix", MATRICES[format->matrix]);
  text(json, "range", RANGES[format->range]);
  g_string_append(json, "}");
  text(json, "memory", format->memory == FRAMEWIRE_MEMORY_DMABUF ? "dmabuf" : "memfd");
  flag(json, "compressed", format->compressed);
  flag(json, "interFrame", format->inter_frame);
  flag(json, "secure", FALSE);
  begin(json, "planes", "[");
  for (const framewire_layout* plane = format->planes; plane < format->planes + format->plane_count; plane++) {
    begin(json, NULL, "{");
    number(json, "descriptor", plane->descriptor);
    number(json, "stride", plane->stride);
    number(json, "rowBytes", plane->row_bytes);
    number(json, "rows", plane->rows);
    g_string_append(json, "}");
  }
  g_string_append(json, "]}");
}

static void describe_consumer(GString* json, const GfwConsumer* consumer) {
  begin(json, NULL, "{");
  text(json, "name", consumer->hello.name);
  number(json, "pid", consumer->peer.pid);
  number(json, "uid", consumer->peer.uid);
  text(json, "mode", gfw_consumer_mode(consumer, &consumer->host->format) == FRAMEWIRE_MODE_QUEUE ? "queue" : "latest");
  number(json, "hold", consumer->hello.hold);
  number(json, "frames", consumer->frames);
  number(json, "skipped", consumer->skipped);
  number(json, "revoked", consumer->revoked);
  number(json, "queued", consumer->backlog.length);
  begin(json, "held", "[");
  for (GList* link = consumer->leases.head; link; link = link->next) {
    const GfwPublication* frame = link->data;
    begin(json, NULL, "{");
    number(json, "sequence", frame->sequence);
    number(json, "ageMs", (gfw_now() - frame->published) / GST_MSECOND);
    flag(json, "revoked", !frame->buffer);
    g_string_append(json, "}");
  }
  g_string_append(json, "]}");
}

static void describe_source(GString* json, GfwHost* host) {
  guint buffers;
  guint64 bytes;
  gfw_store_usage(host->store, &buffers, &bytes);
  begin(json, NULL, "{");
  text(json, "id", "pipeline");
  text(json, "type", "source");
  text(json, "state", "running");
  text(json, "device", "GStreamer");
  text(json, "memory", gfw_store_name(host->store));
  number(json, "frames", host->sequence);
  number(json, "fps", host->fps);
  number(json, "dropped", host->dropped);
  number(json, "copies", host->counts.copies);
  number(json, "restarts", 0);
  number(json, "failures", 0);
  begin(json, "commands", "[]");
  if (host->format.plane_count > 0) describe_format(json, &host->format);
  number(json, "buffers", buffers);
  number(json, "bytes", bytes);
  number(json, "budget", host->budget);
  number(json, "revoked", host->counts.revoked);
  number(json, "borrowed", host->counts.borrowed);
  g_string_append(json, "}");
}

void gfw_status_send(GfwHost* host, int socket) {
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(host, consumer) {
    gfw_consumer_collect(consumer);
    gfw_consumer_update(consumer);
  }
  g_autoptr(GString) json = g_string_new("{");
  text(json, "socket", gfw_binding_name(host->binding));
  number(json, "pid", getpid());
  number(json, "uptimeMs", (gfw_now() - host->started) / GST_MSECOND);
  if (host->format.plane_count > 0) describe_format(json, &host->format);
  number(json, "published", host->sequence);
  begin(json, "consumers", "[");
  GFW_EACH_CONSUMER(host, consumer) {
    if (!consumer->closed) describe_consumer(json, consumer);
  }
  g_string_append(json, "],\"details\":{\"nodes\":[");
  describe_source(json, host);
  g_string_append(json, "]}}");

  int fd = gfw_memfd_new("framewire-status", json->len);
  if (fd >= 0 && pwrite(fd, json->str, json->len, 0) == (gssize)json->len) {
    gfw_wire_send_number(socket, GFW_STATUS, json->len, &fd, 1);
  } else {
    gfw_host_warn(host, "Cannot answer a request for the status: %s.", g_strerror(errno));
  }
  if (fd >= 0) close(fd);
}
