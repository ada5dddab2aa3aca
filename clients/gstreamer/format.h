// Translates between GStreamer's caps and a Framewire stream description.
#pragma once

#include <framewire.h>
#include <gst/video/video.h>

// Every format that both sides have a name for.
GstCaps* gfw_format_template(void);

// Also gives the planes' offsets and strides in a buffer that has no video meta. It leaves `memory` at 0.
gboolean gfw_format_from_caps(const GstCaps* caps, framewire_format* format, GstVideoInfo* layout);

// NULL where GStreamer has no name for the format.
GstCaps* gfw_format_to_caps(const framewire_format* format);

// Whether the two have the same planes, strides aside.
gboolean gfw_format_same_shape(const framewire_format* a, const framewire_format* b);

// Fills `size` bytes in the `layout` that has no video meta. Padding becomes zeros.
void gfw_format_copy_planes(const framewire_format* format, const guint8* const* planes, const GstVideoInfo* layout,
                            guint8* to, gsize size);

// The least size that holds every row. The last row needs no padding.
static inline guint64 gfw_plane_span(const framewire_layout* plane) {
  return plane->rows == 0 ? 0 : (guint64)plane->stride * (plane->rows - 1) + plane->row_bytes;
}
