#include "parser.h"

#include <errno.h>
#include <linux/videodev2.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

/// The kinds of NAL unit that matter here. The first three are parameter sets, in the order that a decoder needs.
typedef enum { VPS, SPS, PPS, DELIMITER, SEI, KEY_SLICE, SLICE, OTHER } nal_kind;

typedef struct span {
  const uint8_t* bytes;
  size_t length;
} span;

enum { MAX_SETS = 64 };

struct fwc_parser {
  uint32_t fourcc;
  /// The latest parameter set of each kind and id, in the order of their kinds. `bytes` has them one after another,
  /// with their start codes.
  struct {
    nal_kind kind;
    uint32_t id;
    size_t length;
    /// Whether the frame that is being parsed has it.
    bool present;
  } sets[MAX_SETS];
  size_t set_count, byte_count;
  uint8_t bytes[FWC_PARSER_HEADROOM];
};

/// Writes the parts one after another. The result is `kind`, unless they do not fit.
static fwc_parsed join(const span* parts, size_t count, uint8_t* to, size_t* size, fwc_parsed kind) {
  size_t used = 0;
  for (size_t i = 0; i < count; used += parts[i++].length) {
    if (parts[i].length > *size - used) return FWC_DAMAGED;
    if (parts[i].length > 0) memcpy(to + used, parts[i].bytes, parts[i].length);
  }
  *size = used;
  return kind;
}

/// As `memmem`, for a few bytes whose last is rare. `memchr` looks at many bytes at once, which `memmem` does not.
static const uint8_t* find_marker(const uint8_t* bytes, size_t length, const char* marker, size_t marker_length) {
  const uint8_t* end = bytes + length;
  for (const uint8_t* at = bytes; (size_t)(end - at) >= marker_length; at++) {
    const uint8_t* last =
        memchr(at + marker_length - 1, marker[marker_length - 1], (size_t)(end - at) - marker_length + 1);
    if (!last) break;
    at = last + 1 - marker_length;
    if (memcmp(at, marker, marker_length) == 0) return at;
  }
  return NULL;
}

// ---- JPEG ----

enum { START_OF_IMAGE = 0xd8, START_OF_SCAN = 0xda, HUFFMAN_TABLES = 0xc4 };

/// Some cameras leave a few bytes ahead of a marker. Damage leaves more.
enum { MAX_STRAY_BYTES = 32 };

/// The DHT segment of JPEG's Annex K, which Motion JPEG may leave out.
static const uint8_t STANDARD_TABLES[] = {
    0xff, 0xc4, 0x01, 0xa2, 0x00, 0x00, 0x01, 0x05, 0x01, 0x01, 0x01, 0x01, 0x01, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00,
    0x00, 0x00, 0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0a, 0x0b, 0x01, 0x00, 0x03, 0x01, 0x01,
    0x01, 0x01, 0x01, 0x01, 0x01, 0x01, 0x01, 0x00, 0x00, 0x00, 0x00, 0x00, 0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06,
    0x07, 0x08, 0x09, 0x0a, 0x0b, 0x10, 0x00, 0x02, 0x01, 0x03, 0x03, 0x02, 0x04, 0x03, 0x05, 0x05, 0x04, 0x04, 0x00,
    0x00, 0x01, 0x7d, 0x01, 0x02, 0x03, 0x00, 0x04, 0x11, 0x05, 0x12, 0x21, 0x31, 0x41, 0x06, 0x13, 0x51, 0x61, 0x07,
    0x22, 0x71, 0x14, 0x32, 0x81, 0x91, 0xa1, 0x08, 0x23, 0x42, 0xb1, 0xc1, 0x15, 0x52, 0xd1, 0xf0, 0x24, 0x33, 0x62,
    0x72, 0x82, 0x09, 0x0a, 0x16, 0x17, 0x18, 0x19, 0x1a, 0x25, 0x26, 0x27, 0x28, 0x29, 0x2a, 0x34, 0x35, 0x36, 0x37,
    0x38, 0x39, 0x3a, 0x43, 0x44, 0x45, 0x46, 0x47, 0x48, 0x49, 0x4a, 0x53, 0x54, 0x55, 0x56, 0x57, 0x58, 0x59, 0x5a,
    0x63, 0x64, 0x65, 0x66, 0x67, 0x68, 0x69, 0x6a, 0x73, 0x74, 0x75, 0x76, 0x77, 0x78, 0x79, 0x7a, 0x83, 0x84, 0x85,
    0x86, 0x87, 0x88, 0x89, 0x8a, 0x92, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98, 0x99, 0x9a, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6,
    0xa7, 0xa8, 0xa9, 0xaa, 0xb2, 0xb3, 0xb4, 0xb5, 0xb6, 0xb7, 0xb8, 0xb9, 0xba, 0xc2, 0xc3, 0xc4, 0xc5, 0xc6, 0xc7,
    0xc8, 0xc9, 0xca, 0xd2, 0xd3, 0xd4, 0xd5, 0xd6, 0xd7, 0xd8, 0xd9, 0xda, 0xe1, 0xe2, 0xe3, 0xe4, 0xe5, 0xe6, 0xe7,
    0xe8, 0xe9, 0xea, 0xf1, 0xf2, 0xf3, 0xf4, 0xf5, 0xf6, 0xf7, 0xf8, 0xf9, 0xfa, 0x11, 0x00, 0x02, 0x01, 0x02, 0x04,
    0x04, 0x03, 0x04, 0x07, 0x05, 0x04, 0x04, 0x00, 0x01, 0x02, 0x77, 0x00, 0x01, 0x02, 0x03, 0x11, 0x04, 0x05, 0x21,
    0x31, 0x06, 0x12, 0x41, 0x51, 0x07, 0x61, 0x71, 0x13, 0x22, 0x32, 0x81, 0x08, 0x14, 0x42, 0x91, 0xa1, 0xb1, 0xc1,
    0x09, 0x23, 0x33, 0x52, 0xf0, 0x15, 0x62, 0x72, 0xd1, 0x0a, 0x16, 0x24, 0x34, 0xe1, 0x25, 0xf1, 0x17, 0x18, 0x19,
    0x1a, 0x26, 0x27, 0x28, 0x29, 0x2a, 0x35, 0x36, 0x37, 0x38, 0x39, 0x3a, 0x43, 0x44, 0x45, 0x46, 0x47, 0x48, 0x49,
    0x4a, 0x53, 0x54, 0x55, 0x56, 0x57, 0x58, 0x59, 0x5a, 0x63, 0x64, 0x65, 0x66, 0x67, 0x68, 0x69, 0x6a, 0x73, 0x74,
    0x75, 0x76, 0x77, 0x78, 0x79, 0x7a, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x89, 0x8a, 0x92, 0x93, 0x94, 0x95,
    0x96, 0x97, 0x98, 0x99, 0x9a, 0xa2, 0xa3, 0xa4, 0xa5, 0xa6, 0xa7, 0xa8, 0xa9, 0xaa, 0xb2, 0xb3, 0xb4, 0xb5, 0xb6,
    0xb7, 0xb8, 0xb9, 0xba, 0xc2, 0xc3, 0xc4, 0xc5, 0xc6, 0xc7, 0xc8, 0xc9, 0xca, 0xd2, 0xd3, 0xd4, 0xd5, 0xd6, 0xd7,
    0xd8, 0xd9, 0xda, 0xe2, 0xe3, 0xe4, 0xe5, 0xe6, 0xe7, 0xe8, 0xe9, 0xea, 0xf2, 0xf3, 0xf4, 0xf5, 0xf6, 0xf7, 0xf8,
    0xf9, 0xfa};

static fwc_parsed parse_jpeg(const uint8_t* from, size_t length, uint8_t* to, size_t* size) {
  if (length < 2 || from[0] != 0xff || from[1] != START_OF_IMAGE) return FWC_DAMAGED;
  bool has_tables = false;
  // The bytes before `start` have been written, less any stray ones, and take `used` bytes there.
  size_t at = 2, start = 0, used = 0;
  for (size_t stray = 0;;) {
    if (at + 4 > length || stray > MAX_STRAY_BYTES) return FWC_DAMAGED;
    if (from[at] != 0xff || from[at + 1] == 0) {
      if (at - start > *size - used) return FWC_DAMAGED;
      memcpy(to + used, from + start, at - start);
      used += at - start;
      start = ++at;
      stray++;
      continue;
    }
    if (from[at + 1] == START_OF_SCAN) break;
    stray = 0;
    has_tables |= from[at + 1] == HUFFMAN_TABLES;
    // A segment's length includes its own two bytes.
    size_t segment = (size_t)(from[at + 2] << 8 | from[at + 3]);
    if (from[at + 1] != 0xff && segment < 2) return FWC_DAMAGED;
    at += from[at + 1] == 0xff ? 1 : 2 + segment;
  }
  // Cameras pad their pictures. Inside a scan this pair of bytes can only be its end.
  const uint8_t* end = find_marker(from + at, length - at, "\xff\xd9", 2);
  if (!end) return FWC_DAMAGED;
  span tables = {STANDARD_TABLES, has_tables ? 0 : sizeof STANDARD_TABLES};
  span rest[] = {{from + start, at - start}, tables, {from + at, (size_t)(end + 2 - from) - at}};
  size_t room = *size - used;
  if (join(rest, 3, to + used, &room, FWC_KEYFRAME) == FWC_DAMAGED) return FWC_DAMAGED;
  *size = used + room;
  return FWC_KEYFRAME;
}

// ---- H.264 and H.265 ----

static nal_kind kind_of(uint8_t header, bool h265) {
  if (h265) {
    int type = header >> 1 & 0x3f;
    if (type < 32) return type >= 16 && type <= 23 ? KEY_SLICE : SLICE;
    return type <= 35 ? (nal_kind)(type - 32) : type == 39 ? SEI : OTHER;
  }
  int type = header & 0x1f;
  if (type >= 1 && type <= 5) return type == 5 ? KEY_SLICE : SLICE;
  return type >= 7 && type <= 9 ? (nal_kind)(SPS + type - 7) : type == 6 ? SEI : OTHER;
}

/// The offset of the next start code that has a byte after it, or `length`.
static size_t next_unit(const uint8_t* bytes, size_t length, size_t from) {
  const uint8_t* found = from + 3 < length ? find_marker(bytes + from, length - from - 1, "\0\0\1", 3) : NULL;
  return found ? (size_t)(found - bytes) : length;
}

/// Whether the messages of an H.264 SEI unit include a recovery point, which marks a place to start that is no IDR.
static bool has_recovery_point(const uint8_t* at, const uint8_t* end) {
  enum { RECOVERY_POINT = 6 };
  while (end - at > 2) {
    if (*at == RECOVERY_POINT) return true;
    // A type or a size that takes several bytes belongs to a message that comes after any recovery point.
    if (at[0] == 0xff || at[1] == 0xff) return false;
    size_t left = at[1];
    for (at += 2; left > 0 && at < end; at++) left -= !(at[0] == 3 && at[-1] == 0 && at[-2] == 0);
  }
  return false;
}

/// Reads a NAL unit's bits, less its emulation prevention bytes. Past the end it gives ones.
typedef struct bit_reader {
  const uint8_t *at, *end;
  uint32_t bit, zeros;
} bit_reader;

static uint32_t read_bits(bit_reader* reader, uint32_t count) {
  uint32_t value = 0;
  for (; count > 0; count--) {
    if (reader->bit == 0 && reader->zeros >= 2 && reader->at < reader->end && *reader->at == 3) {
      reader->at++;
      reader->zeros = 0;
    }
    bool ended = reader->at >= reader->end;
    value = value << 1 | (ended ? 1u : (uint32_t)*reader->at >> (7 - reader->bit) & 1u);
    if (ended || ++reader->bit < 8) continue;
    reader->zeros = *reader->at++ == 0 ? reader->zeros + 1 : 0;
    reader->bit = 0;
  }
  return value;
}

static uint32_t read_exp_golomb(bit_reader* reader) {
  uint32_t zeros = 0;
  while (zeros < 16 && read_bits(reader, 1) == 0) zeros++;
  return (1u << zeros) - 1 + read_bits(reader, zeros);
}

/// `unit` starts with its three bytes of start code.
static uint32_t id_of(nal_kind kind, bool h265, const uint8_t* unit, size_t length) {
  bit_reader reader = {unit + 3, unit + length, 0, 0};
  read_bits(&reader, h265 ? 16 : 8);
  if (kind == VPS) return read_bits(&reader, 4);
  // The profile and the level come before an SPS's id: for H.265 those of each sub-layer too.
  if (kind == SPS && !h265) read_bits(&reader, 24);
  if (kind == SPS && h265) {
    uint32_t sub_layers = read_bits(&reader, 8) >> 1 & 7, skipped = 0;
    read_bits(&reader, 96);
    for (uint32_t i = 0; sub_layers > 0 && i < 8; i++) {
      uint32_t flags = read_bits(&reader, 2);
      if (i < sub_layers) skipped += (flags & 2 ? 88u : 0) + (flags & 1 ? 8u : 0);
    }
    read_bits(&reader, skipped);
  }
  return read_exp_golomb(&reader);
}

/// Takes the place of the set that has the same kind and id. One that there is no room for is not kept.
static void remember(fwc_parser* parser, nal_kind kind, uint32_t id, const uint8_t* unit, size_t length) {
  while (unit[length - 1] == 0) length--;
  size_t index = 0, offset = 0;
  for (; index < parser->set_count; offset += parser->sets[index++].length) {
    if (parser->sets[index].kind > kind || (parser->sets[index].kind == kind && parser->sets[index].id == id)) break;
  }
  bool known = index < parser->set_count && parser->sets[index].kind == kind;
  // A parameter set takes the start code of four bytes.
  size_t old_length = known ? parser->sets[index].length : 0, new_length = 1 + length;
  if (parser->byte_count - old_length + new_length > sizeof parser->bytes) return;
  if (!known && parser->set_count == MAX_SETS) return;
  uint8_t* place = parser->bytes + offset;
  memmove(place + new_length, place + old_length, parser->byte_count - offset - old_length);
  place[0] = 0;
  memcpy(place + 1, unit, length);
  parser->byte_count += new_length - old_length;
  if (!known)
    memmove(&parser->sets[index + 1], &parser->sets[index], (parser->set_count++ - index) * sizeof *parser->sets);
  parser->sets[index].kind = kind;
  parser->sets[index].id = id;
  parser->sets[index].length = new_length;
  parser->sets[index].present = true;
}

static fwc_parsed parse_annex_b(fwc_parser* parser, const uint8_t* from, size_t length, uint8_t* to, size_t* size) {
  bool h265 = parser->fourcc == V4L2_PIX_FMT_HEVC, recovery = false;
  size_t at = next_unit(from, length, 0), insert_at = 0;
  if (at == length) return FWC_DAMAGED;
  for (size_t i = 0; i < parser->set_count; i++) parser->sets[i].present = false;
  nal_kind kind = OTHER;
  for (size_t end; at < length; at = end) {
    kind = kind_of(from[at + 3], h265);
    if (kind == KEY_SLICE || kind == SLICE) break;
    end = next_unit(from, length, at + 3);
    if (kind == DELIMITER) insert_at = end - (from[end - 1] == 0);
    if (kind == SEI && !h265 && end > at + 4) recovery |= has_recovery_point(from + at + 4, from + end);
    if (kind <= PPS) remember(parser, kind, id_of(kind, h265, from + at, end - at), from + at, end - at);
  }
  if (kind != KEY_SLICE && kind != SLICE) return FWC_NO_PICTURE;

  bool known[PPS + 1] = {[VPS] = !h265}, complete = true;
  for (size_t i = 0; i < parser->set_count; i++) {
    known[parser->sets[i].kind] = true;
    complete &= parser->sets[i].present;
  }
  bool key = (kind == KEY_SLICE || recovery) && known[VPS] && known[SPS] && known[PPS];
  span sets = {parser->bytes, key && !complete ? parser->byte_count : 0};
  span parts[] = {{from, insert_at}, sets, {from + insert_at, length - insert_at}};
  return join(parts, 3, to, size, key ? FWC_KEYFRAME : FWC_DELTA_FRAME);
}

// ---- FWHT, the codec of the kernel's test driver ----

static fwc_parsed parse_fwht(const uint8_t* from, size_t length, uint8_t* to, size_t* size) {
  // Bit 10 of the header's big-endian flags marks an I-frame.
  enum { FLAGS_AT = 20 };
  if (length < FLAGS_AT + 4) return FWC_DAMAGED;
  return join(&(span){from, length}, 1, to, size, from[FLAGS_AT + 2] & 4 ? FWC_KEYFRAME : FWC_DELTA_FRAME);
}

fwc_parsed fwc_parser_parse(fwc_parser* parser, const uint8_t* from, size_t length, uint8_t* to, size_t* size) {
  switch (parser->fourcc) {
    case V4L2_PIX_FMT_H264:
    case V4L2_PIX_FMT_HEVC:
      return parse_annex_b(parser, from, length, to, size);
    case V4L2_PIX_FMT_FWHT:
      return parse_fwht(from, length, to, size);
    default:
      return parse_jpeg(from, length, to, size);
  }
}

fwc_parser* fwc_parser_new(uint32_t fourcc) {
  if (fourcc != V4L2_PIX_FMT_MJPEG && fourcc != V4L2_PIX_FMT_JPEG && fourcc != V4L2_PIX_FMT_H264 &&
      fourcc != V4L2_PIX_FMT_HEVC && fourcc != V4L2_PIX_FMT_FWHT) {
    errno = ENOTSUP;
    return NULL;
  }
  fwc_parser* parser = calloc(1, sizeof *parser);
  if (parser) parser->fourcc = fourcc;
  return parser;
}

void fwc_parser_free(fwc_parser* parser) { free(parser); }
