#include "leases.h"

#include <gst/allocators/allocators.h>

// Importers such as glupload keep their work with a GstMemory. So each buffer of the host has the same one every
// time, until it has gone unused for this long.
#define SPARE_US (2 * G_USEC_PER_SEC)

struct _GfwLeases {
  GstObject parent;
  GWeakRef owner;
  GstAllocator *dmabufs, *memfds;
  // The rest is under the object's lock. `spare` has the newest first.
  GQueue spare;
  guint held;
  guint64 revoked;
  gboolean closed;
};

// Counted by the pieces that share it.
typedef struct {
  GfwLeases* leases;
  const framewire_frame* frame;
  gint reported;
} Lease;

// One descriptor of one buffer.
typedef struct {
  GstMemory* memory;
  guint64 buffer_id;
  // The first plane that lies in it.
  guint plane;
  // NULL while it is spare.
  Lease* lease;
  gint64 spare_since;
  // Zeros, read in place of a frame that has been revoked.
  gpointer blank;
} Piece;

G_DEFINE_TYPE(GfwLeases, gfw_leases, GST_TYPE_OBJECT)
static G_DEFINE_QUARK(framewire_piece, piece)

    static Piece* piece_of(GstMemory* memory) {
  return gst_mini_object_get_qdata(GST_MINI_OBJECT(memory->parent ? memory->parent : memory), piece_quark());
}

static void report_revoked(Lease* lease) {
  GfwLeases* self = lease->leases;
  if (!g_atomic_int_compare_and_exchange(&lease->reported, FALSE, TRUE)) return;
  GST_OBJECT_LOCK(self);
  gboolean first = self->revoked++ == 0;
  GST_OBJECT_UNLOCK(self);
  g_autoptr(GstElement) owner = g_weak_ref_get(&self->owner);
  if (!owner) return;
  guint64 sequence = lease->frame->sequence;
  GstStructure* details = gst_structure_new("framewire-revoked", "sequence", G_TYPE_UINT64, sequence, NULL);
  gst_element_post_message(owner, gst_message_new_element(GST_OBJECT(owner), details));
  if (!first) return;
  GST_ELEMENT_WARNING(owner, RESOURCE, READ,
                      ("The host ran out of memory and took frame %" G_GUINT64_FORMAT " back while the pipeline held "
                       "it. Lower \"hold\", or raise the host's budget. \"revoked\" counts further cases.",
                       sequence),
                      (NULL));
}

// A failure to map would stop most pipelines, so a frame that is gone already reads as zeros.
static gpointer map_memory(GstMemory* memory, GstMapInfo* info, G_GNUC_UNUSED gsize size) {
  Piece* piece = piece_of(memory);
  const framewire_frame* frame = piece->lease->frame;
  const uint8_t* planes[FRAMEWIRE_MAX_PLANES];
  if (info->flags & GST_MAP_WRITE) return NULL;
  framewire_status status = framewire_read_begin(frame, planes);
  info->user_data[0] = GINT_TO_POINTER(status == FRAMEWIRE_OK);
  if (status == FRAMEWIRE_OK) return (gpointer)(planes[piece->plane] - frame->planes[piece->plane].offset);
  if (status != FRAMEWIRE_FRAME_REVOKED) return NULL;
  report_revoked(piece->lease);
  if (g_once_init_enter(&piece->blank)) g_once_init_leave(&piece->blank, g_malloc0(memory->maxsize));
  return piece->blank;
}

static void unmap_memory(GstMemory* memory, GstMapInfo* info) {
  Lease* lease = piece_of(memory)->lease;
  if (info->user_data[0] && framewire_read_end(lease->frame) == FRAMEWIRE_FRAME_REVOKED) report_revoked(lease);
}

gboolean gfw_is_leased(GstMemory* memory) { return memory->allocator->mem_map_full == map_memory; }

static void end_lease(gpointer data) {
  Lease* lease = data;
  // A device may have read it, with no mapping.
  if (framewire_revoked(lease->frame)) report_revoked(lease);
  GST_OBJECT_LOCK(lease->leases);
  lease->leases->held--;
  GST_OBJECT_UNLOCK(lease->leases);
  framewire_release(lease->frame);
  gst_object_unref(lease->leases);
}

// Runs when the last reference to a memory goes. False keeps it alive.
static gboolean on_memory_unused(GstMiniObject* memory) {
  Piece* piece = piece_of(GST_MEMORY_CAST(memory));
  Lease* lease = g_steal_pointer(&piece->lease);
  if (!lease) return TRUE;
  GfwLeases* self = lease->leases;
  g_clear_pointer(&piece->blank, g_free);
  GST_OBJECT_LOCK(self);
  gboolean keep = !self->closed;
  if (keep) {
    gst_mini_object_ref(memory);
    piece->spare_since = g_get_monotonic_time();
    g_queue_push_head(&self->spare, piece);
  }
  GST_OBJECT_UNLOCK(self);
  g_atomic_rc_box_release_full(lease, end_lease);
  return !keep;
}

static void discard(gpointer piece) { gst_memory_unref(((Piece*)piece)->memory); }

static Piece* take_piece(GfwLeases* self, const framewire_frame* frame, guint plane) {
  Piece* piece = NULL;
  GSList* stale = NULL;
  gint64 now = g_get_monotonic_time();
  GST_OBJECT_LOCK(self);
  for (GList* link = self->spare.head; link; link = link->next) {
    Piece* spare = link->data;
    if (spare->buffer_id != frame->buffer_id || gst_fd_memory_get_fd(spare->memory) != frame->planes[plane].fd)
      continue;
    piece = spare;
    g_queue_delete_link(&self->spare, link);
    break;
  }
  while (self->spare.tail && now - ((Piece*)self->spare.tail->data)->spare_since > SPARE_US) {
    stale = g_slist_prepend(stale, g_queue_pop_tail(&self->spare));
  }
  GST_OBJECT_UNLOCK(self);
  g_slist_free_full(stale, discard);

  if (!piece) {
    piece = g_new0(Piece, 1);
    piece->buffer_id = frame->buffer_id;
    piece->memory =
        gst_fd_allocator_alloc(frame->format->memory == FRAMEWIRE_MEMORY_DMABUF ? self->dmabufs : self->memfds,
                               frame->planes[plane].fd, frame->planes[plane].fd_size, GST_FD_MEMORY_FLAG_DONT_CLOSE);
    gst_mini_object_set_qdata(GST_MINI_OBJECT(piece->memory), piece_quark(), piece, g_free);
    GST_MINI_OBJECT(piece->memory)->dispose = on_memory_unused;
  }
  piece->plane = plane;
  return piece;
}

GstBuffer* gfw_leases_wrap(GfwLeases* self, const framewire_frame* frame, gsize offsets[FRAMEWIRE_MAX_PLANES]) {
  const framewire_format* format = frame->format;
  Lease* lease = g_atomic_rc_box_new(Lease);
  *lease = (Lease){.leases = gst_object_ref(self), .frame = frame};
  GST_OBJECT_LOCK(self);
  self->held++;
  GST_OBJECT_UNLOCK(self);

  GstBuffer* buffer = gst_buffer_new();
  guint placed = 0;
  for (guint first = 0; first < format->plane_count; first++) {
    if (placed & 1 << first) continue;
    guint together = 0;
    gsize start = G_MAXSIZE, end = 0;
    for (guint i = first; i < format->plane_count; i++) {
      if (format->planes[i].descriptor != format->planes[first].descriptor) continue;
      together |= 1 << i;
      start = MIN(start, frame->planes[i].offset);
      end = MAX(end, (gsize)frame->planes[i].offset + frame->planes[i].size);
    }
    for (guint i = first; i < format->plane_count; i++) {
      if (together & 1 << i) offsets[i] = gst_buffer_get_size(buffer) + frame->planes[i].offset - start;
    }
    placed |= together;

    Piece* piece = take_piece(self, frame, first);
    piece->lease = g_atomic_rc_box_acquire(lease);
    piece->memory->offset = start;
    piece->memory->size = end - start;
    GST_MINI_OBJECT_FLAG_SET(piece->memory, GST_MEMORY_FLAG_READONLY);
    gst_buffer_append_memory(buffer, piece->memory);
  }
  g_atomic_rc_box_release_full(lease, end_lease);
  return buffer;
}

guint gfw_leases_held(GfwLeases* self) {
  GST_OBJECT_LOCK(self);
  guint held = self->held;
  GST_OBJECT_UNLOCK(self);
  return held;
}

guint64 gfw_leases_revoked(GfwLeases* self) {
  GST_OBJECT_LOCK(self);
  guint64 revoked = self->revoked;
  GST_OBJECT_UNLOCK(self);
  return revoked;
}

void gfw_leases_close(GfwLeases* self) {
  GST_OBJECT_LOCK(self);
  self->closed = TRUE;
  GQueue spare = self->spare;
  g_queue_init(&self->spare);
  GST_OBJECT_UNLOCK(self);
  g_queue_clear_full(&spare, discard);
}

// The memory is of GStreamer's usual kinds, but is read through the client library's mapping and guard.
static GstAllocator* guarded(GstAllocator* allocator) {
  allocator->mem_map_full = map_memory;
  allocator->mem_unmap_full = unmap_memory;
  return allocator;
}

static void gfw_leases_init(GfwLeases* self) {
  self->dmabufs = guarded(gst_dmabuf_allocator_new());
  self->memfds = guarded(gst_fd_allocator_new());
}

static void finalize(GObject* object) {
  GfwLeases* self = GFW_LEASES(object);
  g_weak_ref_clear(&self->owner);
  gst_object_unref(self->dmabufs);
  gst_object_unref(self->memfds);
  G_OBJECT_CLASS(gfw_leases_parent_class)->finalize(object);
}

static void gfw_leases_class_init(GfwLeasesClass* klass) { G_OBJECT_CLASS(klass)->finalize = finalize; }

GfwLeases* gfw_leases_new(GstElement* owner) {
  GfwLeases* self = gst_object_ref_sink(g_object_new(gfw_leases_get_type(), NULL));
  g_weak_ref_init(&self->owner, owner);
  return self;
}
