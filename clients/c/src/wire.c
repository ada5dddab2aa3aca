#include "wire.h"

#include <math.h>
#include <string.h>

enum { HLG_IN_H273 = 18 };

static const double WHOLE_VIEW[6] = {1, 0, 0, 0, 1, 0};

void fw_clear_view(double view[6]) { memcpy(view, WHOLE_VIEW, sizeof WHOLE_VIEW); }

bool fw_is_view(const double view[6]) {
  return isnormal(view[0] * view[4] - view[1] * view[3]) && isfinite(view[2]) && isfinite(view[5]);
}

bool fw_has_view(const framewire_format* format) {
  bool whole = true;
  for (size_t i = 0; i < 6; i++) whole &= format->view[i] == WHOLE_VIEW[i];
  return !whole && fw_is_view(format->view);
}

bool fw_is_valid_name(const char* name) {
  static const uint32_t lowest[] = {' ', 0xa0, 0x800, 0x10000};
  size_t length = strnlen(name, FW_MAX_NAME + 1);
  if (length == 0 || length > FW_MAX_NAME) return false;
  for (const uint8_t* at = (const uint8_t*)name; *at;) {
    uint32_t point = *at++;
    if ((point & 0xc0) == 0x80 || point > 0xf4) return false;
    int more = (point >= 0xc0) + (point >= 0xe0) + (point >= 0xf0);
    if (more) point &= 0x3fu >> more;
    for (int i = 0; i < more; i++) {
      if ((*at & 0xc0) != 0x80) return false;
      point = point << 6 | (*at++ & 0x3f);
    }
    if (point < lowest[more] || point == 0x7f || point == 0xfffd || point >> 11 == 0x1b || point > 0x10ffff)
      return false;
  }
  return true;
}

static const char* decode_welcome(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 12 || fw_get32(bytes + 4) != FW_MAGIC) return "an answer that is not a Framewire WELCOME";
  if (fw_get16(bytes + 8) != FW_VERSION) return "a protocol version that this client did not ask for";
  message->format_follows = fw_get16(bytes + 10) & 1;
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

static const uint8_t* get_doubles(const uint8_t* at, double* values, size_t count) {
  for (size_t i = 0; i < count; i++, at += 8) memcpy(&values[i], &(uint64_t){fw_get64(at)}, 8);
  return at;
}

/// Numbers that a later version may add count as absent.
static void decode_details(const uint8_t* at, framewire_format* format) {
  if (at[0] <= FRAMEWIRE_BOTTOM_FIELD_FIRST) format->field_order = at[0];
  format->hlg = at[1] == HLG_IN_H273;
  format->undistorted = at[3] == 1;
  if (fw_get32(at + 4) && fw_get32(at + 8)) {
    format->aspect_numerator = fw_get32(at + 4);
    format->aspect_denominator = fw_get32(at + 8);
  }
  if (at[2] != FRAMEWIRE_LENS_PINHOLE && at[2] != FRAMEWIRE_LENS_FISHEYE) return;
  framewire_calibration* lens = &format->calibration;
  lens->model = at[2];
  at += 12;
  double* const singles[] = {&lens->fx, &lens->fy, &lens->cx, &lens->cy};
  for (size_t i = 0; i < 4; i++) at = get_doubles(at, singles[i], 1);
  get_doubles(get_doubles(get_doubles(at, lens->distortion, 8), lens->rectification, 9), lens->projection, 12);
}

static const char* decode_format(const uint8_t* bytes, size_t length, framewire_format* format) {
  if (length < FW_LEAST_FORMAT_BYTES) return "a FORMAT that is cut short";
  if (bytes[44] > 1 || bytes[45] < 1 || bytes[45] > FRAMEWIRE_MAX_PLANES || memchr(bytes + 40, 0, 4)) {
    return "a FORMAT with an unknown memory kind, colorimetry or number of planes";
  }
  // Formats are compared with memcmp.
  memset(format, 0, sizeof *format);
  format->compressed = bytes[4] & 1;
  format->inter_frame = bytes[4] & 2;
  format->secure = bytes[4] & 4;
  format->unpaced = bytes[4] & 8;
  if (length >= FW_FORMAT_VIEW_AT) decode_details(bytes + FW_FORMAT_DETAILS_AT, format);
  if (length >= FW_MAX_FORMAT_BYTES) get_doubles(bytes + FW_FORMAT_VIEW_AT, format->view, 6);
  if (!fw_has_view(format)) fw_clear_view(format->view);
  format->width = fw_get32(bytes + 8);
  format->height = fw_get32(bytes + 12);
  format->fourcc = fw_get32(bytes + 16);
  format->drm_fourcc = fw_get32(bytes + 20);
  format->modifier = fw_get64(bytes + 24);
  if (fw_get32(bytes + 32) && fw_get32(bytes + 36)) {
    format->rate_numerator = fw_get32(bytes + 32);
    format->rate_denominator = fw_get32(bytes + 36);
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
    framewire_layout plane = {fw_get32(at), fw_get32(at + 4), fw_get32(at + 8), fw_get32(at + 12)};
    if (plane.descriptor >= FW_MAX_FDS) return "a FORMAT with a plane in a descriptor that no BUFFER can have";
    if (plane.row_bytes > plane.stride) return "a FORMAT with rows that overlap";
    format->planes[i] = plane;
  }
  return NULL;
}

/// A name that is missing or not valid counts as empty.
static void decode_source(const uint8_t* bytes, size_t length, char source[FW_MAX_NAME + 1]) {
  size_t at = FW_LEAST_FORMAT_BYTES + 4, count = length < at ? 0 : fw_get32(bytes + FW_LEAST_FORMAT_BYTES);
  memset(source, 0, FW_MAX_NAME + 1);
  if (count > 0 && count <= FW_MAX_NAME && count <= length - at) memcpy(source, bytes + at, count);
  if (!fw_is_valid_name(source)) source[0] = 0;
}

static const char* decode_frame(const uint8_t* bytes, size_t length, fw_frame_message* frame) {
  if (length < FW_LEAST_FRAME_BYTES) return "a FRAME that is cut short";
  frame->keyframe = bytes[4] & 1;
  frame->sequence = fw_get64(bytes + 8);
  frame->timestamp = fw_get64(bytes + 16);
  frame->published = fw_get64(bytes + 24);
  frame->wall_clock = length < FW_LEAST_FRAME_BYTES + 8 ? 0 : fw_get64(bytes + 80);
  frame->lost = length < FW_FRAME_BYTES ? 0 : fw_get32(bytes + 88);
  frame->source_sequence = fw_get32(bytes + 32);
  frame->slot = fw_get32(bytes + 36);
  frame->generation = fw_get32(bytes + 40);
  for (int i = 0; i < FRAMEWIRE_MAX_PLANES; i++) {
    frame->extents[i].offset = fw_get32(bytes + 48 + 8 * i);
    frame->extents[i].size = fw_get32(bytes + 52 + 8 * i);
  }
  return frame->slot < FW_MAX_SLOTS ? NULL : "a FRAME in a slot that does not exist";
}

static const char* decode_notice(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 12 || fw_get32(bytes + 8) > length - 12) return "a notice that is cut short";
  size_t count = fw_get32(bytes + 8) < FW_MAX_TEXT ? fw_get32(bytes + 8) : FW_MAX_TEXT;
  const uint8_t* text = bytes + 12;
  char* out = message->notice.text;
  for (size_t i = 0; i < count; i++) {
    // The text goes to terminals and logs. In UTF-8 the C1 controls are C2 80 to C2 9F.
    bool c1 = text[i] == 0xc2 && i + 1 < count && (text[i + 1] & 0xe0) == 0x80;
    *out++ = c1 || text[i] < ' ' || text[i] == 0x7f ? ' ' : (char)text[i];
    i += c1;
  }
  *out = 0;
  message->notice.code = fw_get32(bytes + 4);
  return NULL;
}

const char* fw_decode(const uint8_t* bytes, size_t length, fw_message* message) {
  if (length < 4) return "a message without a type";
  switch (message->type = fw_get32(bytes)) {
    case FW_FRAME:
      return decode_frame(bytes, length, &message->frame);
    case FW_WELCOME:
      return decode_welcome(bytes, length, message);
    case FW_FORMAT:
      decode_source(bytes, length, message->source);
      return decode_format(bytes, length, &message->format);
    case FW_BUFFER:
    case FW_RETIRE:
      if (length < 8 || fw_get32(bytes + 4) >= FW_MAX_SLOTS) return "a BUFFER or RETIRE without a valid slot";
      message->slot = fw_get32(bytes + 4);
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
  fw_put32(bytes, FW_HELLO);
  fw_put32(bytes + 4, FW_MAGIC);
  fw_put16(bytes + 8, FW_VERSION);
  bytes[10] = 0;
  bytes[11] = (uint8_t)options->mode;
  fw_put16(bytes + 12, options->hold);
  fw_put16(bytes + 14, options->queue);
  fw_put32(bytes + 16, options->memory);
  fw_put16(bytes + 20, (uint32_t)name_length);
  fw_put16(bytes + 22, (uint32_t)options->modifier_count);
  for (size_t i = 0; i < options->modifier_count; i++) fw_put64(bytes + 24 + 8 * i, options->modifiers[i]);
  memcpy(bytes + name_at, options->name, name_length);
  return name_at + name_length;
}

void fw_encode_release(uint8_t bytes[FW_RELEASE_BYTES], uint64_t sequence, bool unseen) {
  fw_put32(bytes, FW_RELEASE);
  fw_put32(bytes + 4, unseen);
  fw_put64(bytes + 8, sequence);
}

const char* fw_decode_hello(const uint8_t* bytes, size_t length, fw_hello* hello) {
  if (length < 24 || fw_get32(bytes) != FW_HELLO || fw_get32(bytes + 4) != FW_MAGIC) {
    return "a first message that is not a Framewire HELLO";
  }
  if (fw_get16(bytes + 8) < FW_VERSION) return "protocol version 0, where the lowest is 1";
  if (bytes[10] > 1 || bytes[11] > FW_MODE_QUEUE) return "an unknown role or mode";
  *hello = (fw_hello){
      .wants_status = bytes[10],
      .mode = bytes[11],
      .hold = fw_get16(bytes + 12),
      .queue = fw_get16(bytes + 14),
      .memory = fw_get32(bytes + 16),
      .modifier_count = fw_get16(bytes + 22),
  };
  if (hello->hold < 1 || hello->hold > FW_MAX_HOLD) return "a hold limit outside 1 to 32";
  if (hello->queue > FW_MAX_QUEUE) return "a queue length above 256";
  if (hello->modifier_count > FW_MAX_MODIFIERS) return "more than 256 modifiers";
  size_t name_at = 24 + 8 * hello->modifier_count, name_length = fw_get16(bytes + 20);
  if (length < name_at + name_length) return "a HELLO that is cut short";
  if (name_length <= FW_MAX_NAME) memcpy(hello->name, bytes + name_at, name_length);
  if (strlen(hello->name) != name_length || !fw_is_valid_name(hello->name)) {
    return "a name that is not 1 to 64 bytes of printable UTF-8";
  }
  for (uint32_t i = 0; i < hello->modifier_count; i++) hello->modifiers[i] = fw_get64(bytes + 24 + 8 * i);
  return NULL;
}

static uint8_t* put_doubles(uint8_t* at, const double* values, size_t count) {
  for (size_t i = 0; i < count; i++, at += 8) {
    uint64_t bits;
    memcpy(&bits, &values[i], 8);
    fw_put64(at, bits);
  }
  return at;
}

/// Returns whether the format has any details.
static bool encode_details(uint8_t* at, const framewire_format* format) {
  const framewire_calibration* lens = &format->calibration;
  at[0] = (uint8_t)format->field_order;
  at[1] = format->hlg ? HLG_IN_H273 : 0;
  at[2] = (uint8_t)lens->model;
  at[3] = format->undistorted;
  fw_put32(at + 4, format->aspect_numerator);
  fw_put32(at + 8, format->aspect_denominator);
  if (lens->model != FRAMEWIRE_LENS_UNKNOWN) {
    uint8_t* rest = put_doubles(at + 12, (double[]){lens->fx, lens->fy, lens->cx, lens->cy}, 4);
    put_doubles(put_doubles(put_doubles(rest, lens->distortion, 8), lens->rectification, 9), lens->projection, 12);
  }
  return fw_get64(at) != 0;
}

size_t fw_encode_format(uint8_t bytes[FW_MAX_FORMAT_BYTES], const framewire_format* format, const char* source) {
  memset(bytes, 0, FW_MAX_FORMAT_BYTES);
  fw_put32(bytes, FW_FORMAT);
  fw_put32(bytes + 4, (uint32_t)(format->compressed | format->inter_frame << 1 | format->unpaced << 3));
  fw_put32(bytes + 8, format->width);
  fw_put32(bytes + 12, format->height);
  fw_put32(bytes + 16, format->fourcc);
  fw_put32(bytes + 20, format->drm_fourcc);
  fw_put64(bytes + 24, format->modifier);
  fw_put32(bytes + 32, format->rate_numerator);
  fw_put32(bytes + 36, format->rate_denominator);
  memcpy(bytes + 40, (uint8_t[]){format->colorspace, format->transfer, format->matrix, format->range}, 4);
  bytes[44] = format->memory == FRAMEWIRE_MEMORY_MEMFD;
  bytes[45] = (uint8_t)format->plane_count;
  for (uint32_t i = 0; i < format->plane_count; i++) {
    const framewire_layout* plane = &format->planes[i];
    uint32_t words[] = {plane->descriptor, plane->stride, plane->row_bytes, plane->rows};
    for (uint32_t word = 0; word < 4; word++) fw_put32(bytes + 48 + 16 * i + 4 * word, words[word]);
  }
  size_t name_length = strnlen(source, FW_MAX_NAME);
  fw_put32(bytes + FW_LEAST_FORMAT_BYTES, (uint32_t)name_length);
  memcpy(bytes + FW_LEAST_FORMAT_BYTES + 4, source, name_length);
  bool detailed = encode_details(bytes + FW_FORMAT_DETAILS_AT, format);
  if (fw_has_view(format)) {
    put_doubles(bytes + FW_FORMAT_VIEW_AT, format->view, 6);
    return FW_MAX_FORMAT_BYTES;
  }
  if (detailed) return FW_FORMAT_VIEW_AT;
  return name_length == 0 ? FW_LEAST_FORMAT_BYTES : FW_LEAST_FORMAT_BYTES + 4 + name_length;
}
