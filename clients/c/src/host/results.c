// Puts a detector's envelope around a program's results, as envelopeOf in src/media/results.ts does.
#include <inttypes.h>
#include <string.h>

#include "state.h"

#define JSON_SPACE " \t\r\n"

static const char* const ENVELOPE[] = {"\"sequence\"", "\"source_sequence\"", "\"timestamp\"", "\"width\"",
                                       "\"height\""};

static const char* past_space(const char* text) { return text + strspn(text, JSON_SPACE); }

static bool starts_with(const char* text, const char* start) { return strncmp(text, start, strlen(start)) == 0; }

/// The comma or the bracket that ends a member of an object, or else the end of the text.
static const char* end_of_member(const char* at) {
  size_t depth = 0;
  for (bool quoted = false; *at; at++) {
    if (*at == '"') quoted = !quoted;
    if (quoted && *at == '\\' && at[1]) at++;
    if (quoted) continue;
    if (depth == 0 && strchr(",}]", *at)) break;
    if (strchr("{[", *at)) depth++;
    if (strchr("}]", *at)) depth--;
  }
  return at;
}

/// `length` goes on counting once the text no longer fits.
typedef struct document {
  char* text;
  size_t length, room;
} document;

static void append(document* to, const char* text, size_t length) {
  if (to->length + length <= to->room) memcpy(to->text + to->length, text, length);
  to->length += length;
}

/// Appends the members that the envelope does not have, and ends the document. False if `results` is not one object.
static bool append_members(document* to, const char* results) {
  const char* at = past_space(results);
  if (*at != '{') return false;
  bool has_detections = false;
  if (*past_space(at + 1) == '}') at = past_space(at + 1);
  while (*at == '{' || *at == ',') {
    const char* member = past_space(at + 1);
    if (*member != '"') return false;
    at = end_of_member(member);
    has_detections |= starts_with(member, "\"detections\"");
    bool replaced = false;
    for (size_t i = 0; i < sizeof ENVELOPE / sizeof *ENVELOPE; i++) replaced |= starts_with(member, ENVELOPE[i]);
    if (replaced) continue;
    append(to, ",", 1);
    append(to, member, (size_t)(at - member));
  }
  const char* ending = has_detections ? "}" : ",\"detections\":[]}";
  append(to, ending, strlen(ending));
  return *at == '}' && !*past_space(at + 1);
}

static framewire_status misused(framewire_host* host) {
  return fw_fail(
      host->error, FRAMEWIRE_INVALID_ARGUMENT,
      "Results need a host of the format JSON, the text of a JSON object, and the frame that they are about.");
}

framewire_status framewire_host_publish_results(framewire_host* host, const char* results,
                                                const framewire_frame* origin) {
  framewire_status status = fw_host_require_open(host);
  if (status != FRAMEWIRE_OK) return status;
  if (!fw_is_results(&host->picture.format) || !results || !origin) return misused(host);
  framewire_writable_frame* frame;
  if ((status = framewire_host_acquire(host, &frame)) != FRAMEWIRE_OK) return status;
  framewire_copy_origin(frame, origin);
  document whole = {(char*)frame->planes[0], 0, frame->sizes[0]};
  whole.length = (size_t)snprintf(
      whole.text, whole.room,
      "{\"sequence\":%" PRIu64 ",\"source_sequence\":%u,\"timestamp\":\"%" PRIu64 "\",\"width\":%u,\"height\":%u",
      origin->sequence, origin->source_sequence, origin->timestamp, origin->format->width, origin->format->height);
  if (!append_members(&whole, results)) {
    status = misused(host);
  } else if (whole.length > whole.room) {
    status = fw_fail(host->error, FRAMEWIRE_INVALID_ARGUMENT,
                     "Results may have at most %u bytes. Raise max_frame_size.", frame->sizes[0]);
  } else {
    frame->sizes[0] = (uint32_t)whole.length;
    status = framewire_host_publish(host, frame, NULL);
  }
  framewire_host_release(frame);
  return status;
}
