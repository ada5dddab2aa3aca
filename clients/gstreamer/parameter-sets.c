#include "parameter-sets.h"

#include <string.h>

// More than this of one kind in an access unit is not kept.
#define MAX_BYTES 65536

typedef enum { VPS, SPS, PPS, DELIMITER, KEY_SLICE, SLICE, OTHER } Kind;

static Kind kind_of(guint8 header, gboolean h265) {
  if (h265) {
    guint type = header >> 1 & 0x3f;
    if (type < 32) return type >= 16 && type <= 23 ? KEY_SLICE : SLICE;
    return type <= 35 ? (Kind)(type - 32) : OTHER;
  }
  guint type = header & 0x1f;
  if (type >= 1 && type <= 5) return type == 5 ? KEY_SLICE : SLICE;
  return type >= 7 && type <= 9 ? (Kind)(SPS + type - 7) : OTHER;
}

// The offset of the next start code that has a byte after it, or `size`.
static gsize next_unit(const guint8* data, gsize size, gsize from) {
  const guint8* found = from + 3 < size ? memmem(data + from, size - from - 1, "\0\0\1", 3) : NULL;
  return found ? (gsize)(found - data) : size;
}

static void remember(GByteArray** kept, gboolean first, const guint8* unit, gsize size) {
  if (!*kept) *kept = g_byte_array_new();
  if (first) g_byte_array_set_size(*kept, 0);
  while (unit[size - 1] == 0) size--;
  if ((*kept)->len + size >= MAX_BYTES) return;
  // A parameter set takes the start code of four bytes.
  g_byte_array_append(*kept, (const guint8*)"", 1);
  g_byte_array_append(*kept, unit, size);
}

GstBuffer* gfw_parameter_sets_complete(GfwParameterSets* sets, gboolean h265, GstBuffer* unit, gboolean* keyframe) {
  GstMapInfo map;
  if (!gst_buffer_map(unit, &map, GST_MAP_READ)) return NULL;
  guint present = 0, needed = (h265 ? 1 << VPS : 0) | 1 << SPS | 1 << PPS;
  gsize insert_at = 0;
  Kind kind = OTHER;
  for (gsize at = next_unit(map.data, map.size, 0), end; at < map.size; at = end) {
    kind = kind_of(map.data[at + 3], h265);
    if (kind == KEY_SLICE || kind == SLICE) break;
    end = next_unit(map.data, map.size, at + 3);
    if (kind == DELIMITER) insert_at = end - (map.data[end - 1] == 0);
    if (kind > PPS) continue;
    remember(&sets->kinds[kind], !(present & 1 << kind), map.data + at, end - at);
    present |= 1 << kind;
  }
  gst_buffer_unmap(unit, &map);
  if (kind != KEY_SLICE && kind != SLICE) return NULL;

  // Parsers flag every intra picture. One that is no IDR is a place to start only if the encoder gave it the sets.
  gboolean complete = (present & needed) == needed;
  *keyframe = kind == KEY_SLICE || (complete && !GST_BUFFER_FLAG_IS_SET(unit, GST_BUFFER_FLAG_DELTA_UNIT));
  if (complete || !*keyframe) return gst_buffer_ref(unit);
  for (Kind set = h265 ? VPS : SPS; set <= PPS; set++) *keyframe &= sets->kinds[set] && sets->kinds[set]->len > 0;
  if (!*keyframe) return gst_buffer_ref(unit);

  GstBuffer* whole = gst_buffer_new();
  if (insert_at > 0) gst_buffer_copy_into(whole, unit, GST_BUFFER_COPY_MEMORY, 0, insert_at);
  for (Kind set = h265 ? VPS : SPS; set <= PPS; set++) {
    whole = gst_buffer_append(whole, gst_buffer_new_memdup(sets->kinds[set]->data, sets->kinds[set]->len));
  }
  gst_buffer_copy_into(whole, unit, GST_BUFFER_COPY_MEMORY, insert_at, -1);
  return whole;
}

void gfw_parameter_sets_clear(GfwParameterSets* sets) {
  for (Kind set = VPS; set <= PPS; set++) g_clear_pointer(&sets->kinds[set], g_byte_array_unref);
}
