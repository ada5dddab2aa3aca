#include "wire.h"

#include <string.h>

enum { VERSION = 1, MAGIC = 0x52495746 /* "FWIR" */ };

static uint32_t get16(const uint8_t* at) { return (uint32_t)at[0] | (uint32_t)at[1] << 8; }
static uint32_t get32(const uint8_t* at) { return get16(at) | get16(at + 2) << 16; }
static uint64_t get64(const uint8_t* at) { return get32(at) | (uint64_t)get32(at + 4) << 32; }

static void put(uint8_t* at, uint64_t value, int bytes) {
  for (int i = 0; i < bytes; i++) at[i] = (uint8_t)(value >> 8 * i);
}

static const char* decode_welcome(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 12 || get32(bytes + 4) != MAGIC) return "an answer that is not a Framewire WELCOME";
  if (get16(bytes + 8) != VERSION) return "a protocol version that this client did not ask for";
  message->format_follows = get16(bytes + 10) & 1;
  return NULL;
}

/// As V4L2 prints a fourcc: the top bit marks a big-endian variant.
static void name_fourcc(char* name, uint32_t fourcc) {
  size_t length = 0;
  for (; length < 4; length++) {
    uint32_t letter = fourcc >> 8 * length & 0x7f;
    name[length] = letter < ' ' || letter == 0x7f ? '?' : (char)letter;
  }
  while (length > 0 && name[length - 1] == ' ') length--;
  strcpy(name + length, fourcc >> 31 ? "-BE" : "");
}

static const char* decode_format(const uint8_t* bytes, size_t length, framewire_format* format) {
  if (length < 112) return "a FORMAT that is cut short";
  if (bytes[44] > 1 || bytes[45] < 1 || bytes[45] > FRAMEWIRE_MAX_PLANES || memchr(bytes + 40, 0, 4)) {
    return "a FORMAT with an unknown memory kind, colorimetry or number of planes";
  }
  // Formats are compared with memcmp.
  memset(format, 0, sizeof *format);
  format->compressed = bytes[4] & 1;
  format->inter_frame = bytes[4] & 2;
  format->secure = bytes[4] & 4;
  format->width = get32(bytes + 8);
  format->height = get32(bytes + 12);
  format->fourcc = get32(bytes + 16);
  format->drm_fourcc = get32(bytes + 20);
  format->modifier = get64(bytes + 24);
  if (get32(bytes + 32) && get32(bytes + 36)) {
    format->rate_numerator = get32(bytes + 32);
    format->rate_denominator = get32(bytes + 36);
  }
  format->colorspace = bytes[40];
  format->transfer = bytes[41];
  format->matrix = bytes[42];
  format->range = bytes[43];
  format->memory = bytes[44] ? FRAMEWIRE_MEMORY_MEMFD : FRAMEWIRE_MEMORY_DMABUF;
  format->plane_count = bytes[45];
  name_fourcc(format->name, format->fourcc);
  for (uint32_t i = 0; i < format->plane_count; i++) {
    const uint8_t* at = bytes + 48 + 16 * i;
    framewire_layout plane = {get32(at), get32(at + 4), get32(at + 8), get32(at + 12)};
    if (plane.descriptor >= FW_MAX_FDS) return "a FORMAT with a plane in a descriptor that no BUFFER can have";
    if (plane.row_bytes > plane.stride) return "a FORMAT with rows that overlap";
    format->planes[i] = plane;
  }
  return NULL;
}

static const char* decode_frame(const uint8_t* bytes, size_t length, fw_frame_message* frame) {
  if (length < 80) return "a FRAME that is cut short";
  frame->keyframe = bytes[4] & 1;
  frame->sequence = get64(bytes + 8);
  frame->timestamp = get64(bytes + 16);
  frame->published = get64(bytes + 24);
  frame->source_sequence = get32(bytes + 32);
  frame->slot = get32(bytes + 36);
  frame->generation = get32(bytes + 40);
  for (int i = 0; i < FRAMEWIRE_MAX_PLANES; i++) {
    frame->extents[i].offset = get32(bytes + 48 + 8 * i);
    frame->extents[i].size = get32(bytes + 52 + 8 * i);
  }
  return frame->slot < FW_MAX_SLOTS ? NULL : "a FRAME in a slot that does not exist";
}

static const char* decode_notice(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 12 || get32(bytes + 8) > length - 12) return "a notice that is cut short";
  size_t count = get32(bytes + 8) < FW_MAX_TEXT ? get32(bytes + 8) : FW_MAX_TEXT;
  const uint8_t* text = bytes + 12;
  char* out = message->notice.text;
  for (size_t i = 0; i < count; i++) {
    // The text goes to terminals and logs. In UTF-8 the C1 controls are C2 80 to C2 9F.
    bool c1 = text[i] == 0xc2 && i + 1 < count && (text[i + 1] & 0xe0) == 0x80;
    *out++ = c1 || text[i] < ' ' || text[i] == 0x7f ? ' ' : (char)text[i];
    i += c1;
  }
  *out = 0;
  message->notice.code = get32(bytes + 4);
  return NULL;
}

const char* fw_decode(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 4) return "a message without a type";
  switch (message->type = get32(bytes)) {
    case FW_FRAME:
      return decode_frame(bytes, length, &message->frame);
    case FW_WELCOME:
      return decode_welcome(bytes, length, message);
    case FW_FORMAT:
      return decode_format(bytes, length, &message->format);
    case FW_BUFFER:
    case FW_RETIRE:
      if (length < 8 || get32(bytes + 4) >= FW_MAX_SLOTS) return "a BUFFER or RETIRE without a valid slot";
      message->slot = get32(bytes + 4);
      return NULL;
    case FW_REFUSED:
    case FW_SOURCE:
    case FW_END:
      return decode_notice(bytes, length, message);
    default:
      return NULL;
  }
}

size_t fw_encode_hello(uint8_t bytes[FW_MAX_HELLO], const framewire_options* options) {
  size_t name_at = 24 + 8 * options->modifier_count, name_length = strlen(options->name);
  put(bytes, FW_HELLO, 4);
  put(bytes + 4, MAGIC, 4);
  put(bytes + 8, VERSION, 2);
  put(bytes + 10, 0, 1);
  put(bytes + 11, options->mode, 1);
  put(bytes + 12, options->hold, 2);
  put(bytes + 14, options->queue, 2);
  put(bytes + 16, options->memory, 4);
  put(bytes + 20, name_length, 2);
  put(bytes + 22, options->modifier_count, 2);
  for (size_t i = 0; i < options->modifier_count; i++) put(bytes + 24 + 8 * i, options->modifiers[i], 8);
  memcpy(bytes + name_at, options->name, name_length);
  return name_at + name_length;
}

void fw_encode_release(uint8_t bytes[FW_RELEASE_BYTES], uint64_t sequence, bool unseen) {
  put(bytes, FW_RELEASE, 4);
  put(bytes + 4, unseen, 4);
  put(bytes + 8, sequence, 8);
}
