#include "provenance.h"

#include <string.h>

#define META "FramewireMeta"

// A meta outlasts scaling, cropping and turning. So the format is kept on the memory, which those leave behind.
static GQuark format_key(void) { return g_quark_from_static_string("framewire-format"); }

void gfw_provenance_register(void) { gst_meta_register_custom(META, (const char*[]){NULL}, NULL, NULL, NULL); }

void gfw_provenance_add(GstBuffer* buffer, const framewire_frame* frame, guint32 lost, guint32 skipped) {
  // clang-format off
  gst_structure_set(gst_custom_meta_get_structure(gst_buffer_add_custom_meta(buffer, META)),
                    "sequence", G_TYPE_UINT64, frame->sequence,
                    "source", G_TYPE_STRING, frame->source,
                    "source-sequence", G_TYPE_UINT, frame->source_sequence,
                    "wall-clock", G_TYPE_UINT64, frame->wall_clock,
                    "timestamp", G_TYPE_UINT64, frame->timestamp,
                    "published", G_TYPE_UINT64, frame->published,
                    "lost", G_TYPE_UINT, frame->lost,
                    "lost-total", G_TYPE_UINT, lost,
                    "skipped-total", G_TYPE_UINT, skipped,
                    "format", G_TYPE_STRING, frame->format->name, NULL);
  // clang-format on
  if (gst_buffer_n_memory(buffer) == 0) return;
  framewire_format* format = g_new(framewire_format, 1);
  *format = *frame->format;
  gst_mini_object_set_qdata(GST_MINI_OBJECT(gst_buffer_peek_memory(buffer, 0)), format_key(), format, g_free);
}

static void keep_view(GstBuffer* buffer, framewire_format* format) {
  const framewire_format* given =
      gst_mini_object_get_qdata(GST_MINI_OBJECT(gst_buffer_peek_memory(buffer, 0)), format_key());
  if (!given || given->width != format->width || given->height != format->height) return;
  memcpy(format->view, given->view, sizeof given->view);
  format->calibration = given->calibration;
  format->undistorted = given->undistorted;
}

// Totals also cover the frames that an element has dropped on the way, with their meta.
static guint32 count_losses(const GstStructure* facts, guint32 gap, GfwLosses* passed_on) {
  GfwLosses now = {.known = TRUE}, before = *passed_on;
  guint32 own = 0;
  gst_structure_get_uint(facts, "lost", &own);
  gst_structure_get_uint(facts, "lost-total", &now.lost);
  gst_structure_get_uint(facts, "skipped-total", &now.skipped);
  gint32 lost = now.lost - before.lost;
  // An encoder may put a frame after a later one, which has passed its losses on.
  if (before.known && lost < 0) return gap;
  *passed_on = now;
  if (!before.known) return own;
  // The frames that framewiresrc has skipped are in the gap too.
  return lost + gap - MIN(gap, now.skipped - before.skipped);
}

void gfw_provenance_keep(GstBuffer* buffer, GfwPicture* picture, GfwLosses* passed_on) {
  GstCustomMeta* meta = gst_meta_get_info(META) ? gst_buffer_get_custom_meta(buffer, META) : NULL;
  if (!meta) return;
  const GstStructure* facts = gst_custom_meta_get_structure(meta);
  const char* source = gst_structure_get_string(facts, "source");
  if (source && fw_is_valid_name(source)) picture->source = source;
  gst_structure_get_uint(facts, "source-sequence", &picture->info.source_sequence);
  gst_structure_get_uint64(facts, "wall-clock", &picture->info.wall_clock);
  picture->info.lost = count_losses(facts, picture->info.lost, passed_on);
  keep_view(buffer, &picture->format);
}
