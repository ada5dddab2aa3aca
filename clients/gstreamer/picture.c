#include "picture.h"

#include "leases.h"

// Planes start at a multiple of this in a copy, which suits GPUs and SIMD code.
#define PLANE_ALIGNMENT 64
#define MAX_BYTES G_MAXINT32

static gsize span_of(const GfwPicture* picture, guint plane) {
  return picture->format.compressed ? picture->info.planes[0].size : gfw_plane_span(&picture->format.planes[plane]);
}

static gboolean find_memories(GfwPicture* picture, GstBuffer* buffer, const GfwOffsets offsets, GfwStore* store) {
  framewire_format* format = &picture->format;
  const GfwOrigin* origins[FRAMEWIRE_MAX_PLANES];
  for (guint plane = 0; plane < format->plane_count; plane++) {
    guint index, count, descriptor = 0;
    gsize skip, span = span_of(picture, plane);
    if (!gst_buffer_find_memory(buffer, offsets[plane], span, &index, &count, &skip) || count != 1) return FALSE;
    GstMemory* memory = gst_buffer_peek_memory(buffer, index);
    // Another host could revoke its frame, and this host's consumers would not hear of it.
    const GfwOrigin* origin = gfw_is_leased(memory) ? NULL : gfw_origin_of(memory);
    guint64 offset = memory->offset + skip;
    if (!origin || offset + span > MIN(origin->size, MAX_BYTES)) return FALSE;
    if (plane > 0 && origin->kind != format->memory) return FALSE;

    while (descriptor < picture->memory_count && !gfw_origin_same(origins[descriptor], origin)) descriptor++;
    if (descriptor == picture->memory_count) {
      origins[descriptor] = origin;
      picture->memories[picture->memory_count++] = memory;
    }
    picture->borrowed |= origin->store != store;
    format->memory = origin->kind;
    format->planes[plane].descriptor = descriptor;
    picture->info.planes[plane].offset = offset;
    picture->info.planes[plane].size = MIN(picture->info.planes[plane].size, origin->size - offset);
  }
  return TRUE;
}

gboolean gfw_picture_locate(GfwPicture* picture, GstBuffer* buffer, const GstVideoInfo* layout, GfwStore* store,
                            GfwOffsets offsets) {
  framewire_format* format = &picture->format;
  gsize size = gst_buffer_get_size(buffer);
  const GstVideoMeta* meta = gst_buffer_get_video_meta(buffer);
  if (size > MAX_BYTES) return FALSE;
  offsets[0] = 0;
  picture->info.planes[0].size = size;
  for (guint i = 0; i < format->plane_count && !format->compressed; i++) {
    framewire_layout* plane = &format->planes[i];
    gint stride = meta ? meta->stride[i] : layout->stride[i];
    offsets[i] = meta ? meta->offset[i] : layout->offset[i];
    if (stride < (gint)plane->row_bytes) return FALSE;
    plane->stride = stride;
    if (offsets[i] > size || gfw_plane_span(plane) > size - offsets[i]) return FALSE;
    picture->info.planes[i].size = plane->stride * plane->rows;
  }
  format->memory = gfw_store_kind(store, FRAMEWIRE_MEMORY_DMABUF);
  GfwPicture shared = *picture;
  if (find_memories(&shared, buffer, offsets, store)) *picture = shared;
  return TRUE;
}

// Compressed frames differ in size. Rounding up lets one's memory serve for another.
static gsize size_class(gsize size) { return (gsize)1 << g_bit_storage(MAX(size, 16384) - 1); }

GstBuffer* gfw_picture_copy(GfwPicture* picture, GstBuffer* buffer, const GfwOffsets offsets, GfwStore* store,
                            gboolean* unreadable) {
  framewire_format* format = &picture->format;
  fwc_frame_info* info = &picture->info;
  g_autoptr(GstBuffer) copy = gst_buffer_new();
  picture->memory_count = MAX(picture->memory_count, 1);
  picture->borrowed = FALSE;

  for (guint descriptor = 0; descriptor < picture->memory_count; descriptor++) {
    gsize size = 0;
    for (guint i = 0; i < format->plane_count; i++) {
      if (format->planes[i].descriptor != descriptor) continue;
      info->planes[i].offset = GST_ROUND_UP_N(size, PLANE_ALIGNMENT);
      size = (gsize)info->planes[i].offset + info->planes[i].size;
    }
    GstMemory* memory = gfw_store_take(store, format->compressed ? size_class(size) : size, format->memory);
    if (!memory) return NULL;
    gst_buffer_append_memory(copy, picture->memories[descriptor] = memory);
    GstMapInfo map;
    if (!gst_memory_map(memory, &map, GST_MAP_WRITE)) return NULL;
    for (guint i = 0; i < format->plane_count; i++) {
      if (format->planes[i].descriptor != descriptor) continue;
      gsize span = span_of(picture, i);
      *unreadable |= gst_buffer_extract(buffer, offsets[i], map.data + info->planes[i].offset, span) != span;
    }
    gst_memory_unmap(memory, &map);
    if (*unreadable) return NULL;
  }
  return g_steal_pointer(&copy);
}
