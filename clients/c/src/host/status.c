// The answer to `framewire status`: the Node library's HostStatus, with the owner as its one source.
#include <errno.h>
#include <inttypes.h>
#include <locale.h>
#include <stdlib.h>
#include <unistd.h>

#include "private.h"

typedef struct document {
  FILE* out;
  /// Whether the object or list that is open has no member yet.
  bool empty;
} document;

// A word's position is its number in V4L2.
static const char* const COLORSPACES[] = {
    "",     "smpte170m", "smpte240m", "rec709", "",    "470-system-m", "470-system-bg",
    "jpeg", "srgb",      "oprgb",     "bt2020", "raw", "dci-p3"};
static const char* const TRANSFERS[] = {"", "bt709", "srgb", "oprgb", "smpte240m", "none", "dci-p3", "smpte2084"};
static const char* const MATRICES[] = {"",         "bt601", "bt709", "xv601", "xv709", "", "bt2020", "bt2020-const-lum",
                                       "smpte240m"};
static const char* const RANGES[] = {"", "full", "limited"};

/// Starts a member, or without a key an item of a list.
static void begin(document* json, const char* key, const char* opening) {
  if (!json->empty) fputc(',', json->out);
  if (key) fprintf(json->out, "\"%s\":", key);
  fputs(opening, json->out);
  json->empty = *opening == '{' || *opening == '[';
}

static void end(document* json, const char* closing) {
  fputs(closing, json->out);
  json->empty = false;
}

static void flag(document* json, const char* key, bool value) { begin(json, key, value ? "true" : "false"); }

static void number(document* json, const char* key, uint64_t value) {
  begin(json, key, "");
  fprintf(json->out, "%" PRIu64, value);
}

static void text(document* json, const char* key, const char* value) {
  begin(json, key, "\"");
  for (const unsigned char* at = (const unsigned char*)value; *at; at++) {
    if (*at < ' ' || *at == '"' || *at == '\\') {
      fprintf(json->out, "\\u%04x", *at);
    } else {
      fputc(*at, json->out);
    }
  }
  end(json, "\"");
}

static void real(document* json, const char* key, double value) {
  begin(json, key, "");
  fprintf(json->out, "%.17g", value);
}

static void reals(document* json, const char* key, const double* values, size_t count) {
  begin(json, key, "[");
  for (size_t i = 0; i < count; i++) real(json, NULL, values[i]);
  end(json, "]");
}

static void describe_calibration(document* json, const framewire_format* format) {
  const framewire_calibration* lens = &format->calibration;
  bool fisheye = lens->model == FRAMEWIRE_LENS_FISHEYE;
  bool rational = lens->distortion[5] != 0 || lens->distortion[6] != 0 || lens->distortion[7] != 0;
  begin(json, "calibration", "{");
  number(json, "width", format->width);
  number(json, "height", format->height);
  text(json, "model", fisheye ? "fisheye" : "pinhole");
  real(json, "fx", lens->fx);
  real(json, "fy", lens->fy);
  real(json, "cx", lens->cx);
  real(json, "cy", lens->cy);
  reals(json, "distortion", lens->distortion, fisheye ? 4 : rational ? 8 : 5);
  if (lens->projection[0] != 0) {
    reals(json, "rectification", lens->rectification, 9);
    reals(json, "projection", lens->projection, 12);
  }
  end(json, "}");
}

static void describe_format(document* json, const framewire_format* format) {
  begin(json, "description", "{");
  number(json, "width", format->width);
  number(json, "height", format->height);
  text(json, "format", format->name);
  number(json, "fourcc", format->fourcc);
  number(json, "drmFourcc", format->drm_fourcc);
  begin(json, "modifier", "");
  fprintf(json->out, "\"0x%" PRIx64 "\"", format->modifier);
  if (format->calibration.model != FRAMEWIRE_LENS_UNKNOWN) describe_calibration(json, format);
  if (fw_has_view(format)) reals(json, "view", format->view, 6);
  if (format->undistorted) flag(json, "undistorted", true);
  if (format->rate_numerator) {
    begin(json, "rate", "{");
    number(json, "numerator", format->rate_numerator);
    number(json, "denominator", format->rate_denominator);
    end(json, "}");
  }
  begin(json, "colorimetry", "{");
  text(json, "colorspace", COLORSPACES[format->colorspace]);
  text(json, "transfer", TRANSFERS[format->transfer]);
  text(json, "matrix", MATRICES[format->matrix]);
  text(json, "range", RANGES[format->range]);
  end(json, "}");
  text(json, "memory", format->memory == FRAMEWIRE_MEMORY_DMABUF ? "dmabuf" : "memfd");
  flag(json, "compressed", format->compressed);
  flag(json, "interFrame", format->inter_frame);
  flag(json, "secure", false);
  begin(json, "planes", "[");
  for (const framewire_layout* plane = format->planes; plane < format->planes + format->plane_count; plane++) {
    begin(json, NULL, "{");
    number(json, "descriptor", plane->descriptor);
    number(json, "stride", plane->stride);
    number(json, "rowBytes", plane->row_bytes);
    number(json, "rows", plane->rows);
    end(json, "}");
  }
  end(json, "]}");
}

static void describe_consumer(document* json, const fw_peer* peer) {
  fwc_consumer_status status;
  fwc_consumer_read(peer->consumer, &status);
  if (status.left) return;
  begin(json, NULL, "{");
  text(json, "name", peer->name);
  number(json, "pid", (uint64_t)peer->credentials.pid);
  number(json, "uid", peer->credentials.uid);
  text(json, "mode", status.mode == FW_MODE_QUEUE ? "queue" : "latest");
  number(json, "hold", peer->hold);
  number(json, "frames", status.frames);
  number(json, "skipped", status.skipped);
  number(json, "revoked", status.revoked);
  number(json, "queued", status.queued);
  begin(json, "held", "[");
  for (uint32_t i = 0; i < status.held_count; i++) {
    begin(json, NULL, "{");
    number(json, "sequence", status.held[i].sequence);
    number(json, "ageMs", status.held[i].age / 1000000);
    flag(json, "revoked", status.held[i].revoked);
    end(json, "}");
  }
  end(json, "]}");
}

static void describe_source(document* json, const fw_listener* listener, const fw_source_figures* figures,
                            fwc_rate rate) {
  begin(json, NULL, "{");
  text(json, "id", figures->id);
  text(json, "type", "source");
  text(json, "state", "running");
  text(json, "device", figures->device);
  text(json, "memory", figures->memory);
  number(json, "frames", rate.frames);
  number(json, "fps", (uint64_t)(rate.fps + 0.5));
  number(json, "dropped", figures->dropped);
  number(json, "copies", figures->copies);
  number(json, "restarts", 0);
  number(json, "failures", 0);
  begin(json, "commands", "[");
  end(json, "]");
  if (listener->format.plane_count > 0) describe_format(json, &listener->format);
  number(json, "buffers", figures->buffers);
  number(json, "bytes", figures->bytes);
  number(json, "budget", figures->budget);
  number(json, "revoked", figures->revoked);
  number(json, "borrowed", figures->borrowed);
  end(json, "}");
}

static void describe_host(document* json, const fw_listener* listener, const fw_source_figures* figures) {
  fwc_stream_stats stats;
  fwc_stream_read(listener->stream, &stats, NULL);
  begin(json, NULL, "{");
  text(json, "socket", listener->binding.address.text);
  number(json, "pid", (uint64_t)getpid());
  number(json, "uptimeMs", (fwc_now() - listener->started) / 1000000);
  if (listener->format.plane_count > 0) describe_format(json, &listener->format);
  number(json, "published", stats.rate.frames);
  begin(json, "consumers", "[");
  FWC_EACH(fw_peer, peer, &listener->consumers, link) describe_consumer(json, peer);
  end(json, "]");
  begin(json, "details", "{\"nodes\":[");
  describe_source(json, listener, figures, stats.rate);
  end(json, "]}}");
}

int fw_status_send(const fw_listener* listener, const fw_source_figures* figures, int fd) {
  char* bytes = NULL;
  size_t length = 0;
  document json = {open_memstream(&bytes, &length), true};
  if (!json.out) return errno;
  // The program's locale may have a decimal comma. Without memory for another, uselocale changes nothing.
  locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0), usual = uselocale(plain);
  describe_host(&json, listener, figures);
  uselocale(usual);
  if (plain) freelocale(plain);
  int file = fclose(json.out) == 0 ? fwc_memfd_new("framewire-status", length) : -1;
  bool written = file >= 0 && pwrite(file, bytes, length, 0) == (ssize_t)length;
  int error = written ? fwc_send_number(fd, FW_STATUS, (uint32_t)length, &file, 1) : errno;
  if (file >= 0) close(file);
  free(bytes);
  return error;
}
