#include "host.h"

#include <errno.h>
#include <gst/allocators/allocators.h>

// However small they are, each takes descriptors.
#define MAX_LENT 256
// The frames of the budget that are never pinned for other hosts: the newest, and one to fill.
#define LEAST_FRAMES 2
// Entries that are not in use are retired past this many, as a socket has only 1008 slots.
#define MAX_IDLE 400
// Upstream may wrap one descriptor in new memory for each frame. So this many entries outlive their memory for a while.
#define MAX_ORPHANS 16
#define ORPHAN_NS (2 * GST_SECOND)

// A piece of memory that consumers know as one buffer.
typedef struct {
  fwc_buffer* buffer;
  GfwOrigin* origins[FRAMEWIRE_MAX_PLANES];
  guint origin_count;
  // Frames at different places in one descriptor come back one by one, so each has an entry.
  guint32 offset;
  gboolean borrowed;
  // Towards the budget.
  guint64 bytes;
  // The GstBuffer that keeps it from being written, while it is in use.
  GstBuffer* lent;
  // Another host has shared it on, and has gone. Upstream would fill it again, so it stays lent for good.
  gboolean abandoned;
  guint64 last_used;
} Entry;

struct GfwHost {
  GstElement* owner;
  GfwStore* store;
  fwc_core* core;
  // The store's buffers, which may be revoked. It is closed, so each comes back here when consumers have done with it.
  fwc_pool* pool;
  fw_listener* listener;

  // The rest is under the lock.
  GMutex lock;
  // Of Entry, the most recently used last.
  GQueue entries;
  guint lent, borrowed;
  guint64 budget, lent_bytes, dropped, copies;
  // Freeing a buffer runs other people's code, so these wait for the lock to be let go.
  GSList* spent;
};

static void lock(GfwHost* self) { g_mutex_lock(&self->lock); }

static void unlock(GfwHost* self) {
  GSList* spent = g_steal_pointer(&self->spent);
  g_mutex_unlock(&self->lock);
  g_slist_free_full(spent, (GDestroyNotify)gst_mini_object_unref);
}

static void give_back(GfwHost* self, Entry* entry) {
  self->spent = g_slist_prepend(self->spent, g_steal_pointer(&entry->lent));
  self->lent_bytes -= entry->bytes;
  self->borrowed -= entry->borrowed;
  self->lent -= !entry->borrowed;
  entry->last_used = fwc_now();
}

static void retire(GfwHost* self, GList* link) {
  Entry* entry = link->data;
  fwc_buffer_free(entry->buffer);
  if (entry->lent) give_back(self, entry);
  for (guint i = 0; i < entry->origin_count; i++) gfw_origin_unref(entry->origins[i]);
  g_queue_delete_link(&self->entries, link);
  g_free(entry);
}

static gboolean is_orphan(const Entry* entry) {
  gboolean gone = FALSE;
  for (guint i = 0; i < entry->origin_count; i++) gone |= g_atomic_int_get(&entry->origins[i]->gone);
  return gone;
}

// The store frees such memory when it comes back, and allocates other memory in its place.
static void abandon_to_store(GfwHost* self, GList* link) {
  Entry* entry = link->data;
  for (guint i = 0; i < entry->origin_count; i++) g_atomic_int_set(&entry->origins[i]->abandoned, TRUE);
  // An element that still has the buffer then writes to a copy.
  for (guint i = 0; i < gst_buffer_n_memory(entry->lent); i++) {
    GST_MINI_OBJECT_FLAG_SET(gst_buffer_peek_memory(entry->lent, i), GST_MEMORY_FLAG_READONLY);
  }
  retire(self, link);
}

// Gives back the buffers that consumers have done with, and retires the entries whose memory has gone.
static void sweep(GfwHost* self) {
  guint orphans = 0, idle = 0;
  for (GList *link = self->entries.tail, *older; link; link = older) {
    Entry* entry = link->data;
    older = link->prev;
    fwc_use use = entry->lent ? fwc_buffer_state(entry->buffer) : FWC_UNUSED;
    if (use == FWC_ABANDONED && !entry->borrowed) {
      abandon_to_store(self, link);
      continue;
    }
    entry->abandoned |= use == FWC_ABANDONED;
    if (entry->lent && use == FWC_UNUSED && !entry->abandoned) give_back(self, entry);
    if (entry->lent) continue;
    gboolean stale = is_orphan(entry) && (++orphans > MAX_ORPHANS || fwc_now() - entry->last_used > ORPHAN_NS);
    if (stale || ++idle > MAX_IDLE) retire(self, link);
  }
}

static gboolean matches(const Entry* entry, const GfwPicture* picture) {
  if (entry->origin_count != picture->memory_count || entry->offset != picture->info.planes[0].offset) return FALSE;
  for (guint i = 0; i < entry->origin_count; i++) {
    if (!gfw_origin_same(entry->origins[i], gfw_origin_of(picture->memories[i]))) return FALSE;
  }
  return entry->borrowed == picture->borrowed;
}

// The picture's entry, with a pin on its buffer. NULL without memory.
static Entry* lend(GfwHost* self, const GfwPicture* picture, GstBuffer* buffer) {
  fwc_memory memory = {.count = picture->memory_count};
  for (guint i = 0; i < memory.count; i++) memory.regions[i].fd = gst_fd_memory_get_fd(picture->memories[i]);
  GList* link = self->entries.tail;
  while (link && !matches(link->data, picture)) link = link->prev;
  Entry* entry = link ? link->data : g_new0(Entry, 1);
  if (link) g_queue_delete_link(&self->entries, link);
  if (!link && !(entry->buffer = fwc_buffer_new(self->core, picture->borrowed ? NULL : self->pool, &memory, 1))) {
    g_free(entry);
    return NULL;
  }
  g_queue_push_tail(&self->entries, entry);

  if (!entry->lent) {
    fwc_buffer_set_memory(entry->buffer, &memory);
    entry->bytes = 0;
    for (guint i = 0; i < memory.count; i++) {
      GfwOrigin* earlier = entry->origins[i];
      entry->origins[i] = gfw_origin_ref(gfw_origin_of(picture->memories[i]));
      if (earlier) gfw_origin_unref(earlier);
      if (!picture->borrowed) entry->bytes += entry->origins[i]->size;
    }
    entry->origin_count = memory.count;
    entry->offset = picture->info.planes[0].offset;
    entry->borrowed = picture->borrowed;
    self->lent_bytes += entry->bytes;
    self->borrowed += entry->borrowed;
    self->lent += !entry->borrowed;
    entry->lent = gst_buffer_ref(buffer);
  }
  fwc_buffer_pin(entry->buffer);
  return entry;
}

gboolean gfw_host_publish(GfwHost* self, const GfwPicture* picture, GstBuffer* buffer) {
  lock(self);
  sweep(self);
  gboolean described = fw_listener_set_format(self->listener, &picture->format, picture->source ? picture->source : "");
  Entry* entry = buffer && described ? lend(self, picture, buffer) : NULL;
  self->copies += entry && picture->copied;
  if (!entry && picture->memory_count > 0) {
    self->dropped++;
    fw_listener_warn(self->listener,
                     "Dropped a frame for want of memory or descriptors. Have consumers hold fewer frames, "
                     "or raise the limit on files (ulimit -n).");
  }
  // Other hosts may pin half of the frames that the budget can spare.
  if (entry && !entry->borrowed) {
    guint64 frames = MIN(self->budget / MAX(entry->bytes, 1), MAX_LENT);
    fwc_pool_set_relay_limit(self->pool, (MAX(frames, LEAST_FRAMES) - LEAST_FRAMES) / 2);
  }
  fwc_stream_publish(fw_listener_stream(self->listener), entry ? entry->buffer : NULL, &picture->info);
  // The pin keeps this frame from being the one that is revoked.
  while ((self->lent_bytes > self->budget || self->lent > MAX_LENT) && fwc_pool_revoke(self->pool)) sweep(self);
  if (entry) fwc_buffer_unpin(entry->buffer);
  sweep(self);
  unlock(self);
  return fw_listener_wants_keyframe(self->listener);
}

gboolean gfw_host_revoke(GfwHost* self) {
  lock(self);
  gboolean revoked = fwc_pool_revoke(self->pool);
  sweep(self);
  unlock(self);
  return revoked;
}

void gfw_host_announce(GfwHost* self, const framewire_format* format, guint64 budget) {
  lock(self);
  self->budget = budget;
  fw_listener_set_format(self->listener, format, "");
  unlock(self);
}

GfwHostCounts gfw_host_counts(GfwHost* self) {
  g_mutex_lock(&self->lock);
  GfwHostCounts counts = {fw_listener_consumers(self->listener), self->borrowed, self->copies,
                          fwc_pool_revoked(self->pool)};
  g_mutex_unlock(&self->lock);
  return counts;
}

static void on_returned(void* context, G_GNUC_UNUSED uintptr_t tag) {
  lock(context);
  sweep(context);
  unlock(context);
}

static void on_warning(void* context, const char* text) {
  GST_ELEMENT_WARNING(((GfwHost*)context)->owner, RESOURCE, FAILED, ("%s", text), (NULL));
}

static void describe(void* context, fw_source_figures* figures) {
  GfwHost* self = context;
  guint buffers;
  guint64 bytes;
  on_returned(self, 0);
  gfw_store_usage(self->store, &buffers, &bytes);
  lock(self);
  *figures = (fw_source_figures){
      .id = "pipeline",
      .device = "GStreamer",
      .memory = gfw_store_name(self->store),
      .dropped = self->dropped,
      .copies = self->copies,
      .buffers = buffers,
      .bytes = bytes,
      .budget = self->budget,
      .revoked = fwc_pool_revoked(self->pool),
      .borrowed = self->borrowed,
  };
  unlock(self);
}

static gboolean succeeded(framewire_status status, const char* why, GError** error) {
  GstResourceError code = status == FRAMEWIRE_INVALID_ARGUMENT  ? GST_RESOURCE_ERROR_SETTINGS
                          : status == FRAMEWIRE_SOCKET_IN_USE   ? GST_RESOURCE_ERROR_BUSY
                          : status == FRAMEWIRE_SOCKET_UNUSABLE ? GST_RESOURCE_ERROR_OPEN_WRITE
                                                                : GST_RESOURCE_ERROR_FAILED;
  if (status != FRAMEWIRE_OK) g_set_error_literal(error, GST_RESOURCE_ERROR, code, why);
  return status == FRAMEWIRE_OK;
}

static framewire_status parse_ids(const char* property, const char* text, fw_id_list* list, char* why) {
  g_auto(GStrv) words = g_strsplit(text ? text : "", ",", FW_MAX_ALLOWED + 1);
  for (list->count = 0; words[list->count]; list->count++) {
    guint64 id;
    if (list->count == FW_MAX_ALLOWED ||
        !g_ascii_string_to_unsigned(words[list->count], 10, 0, G_MAXUINT32 - 1, &id, NULL)) {
      return fw_fail(why, FRAMEWIRE_INVALID_ARGUMENT,
                     "%s must be up to %d numbers with commas between, such as 1000,1001.", property, FW_MAX_ALLOWED);
    }
    list->ids[list->count] = id;
  }
  return FRAMEWIRE_OK;
}

static framewire_status start(GfwHost* self, const GfwHostOptions* options, char* why) {
  guint64 mode = 0;
  if (options->mode && !g_ascii_string_to_unsigned(options->mode, 8, 0, 0777, &mode, NULL)) {
    return fw_fail(why, FRAMEWIRE_INVALID_ARGUMENT, "socket-mode must be octal permissions such as 660, not \"%.40s\".",
                   options->mode);
  }
  fw_access access = {.file_mode = options->mode ? (int)mode : -1,
                      .group = options->group,
                      .restricted = options->allow_uids || options->allow_gids};
  framewire_status status = parse_ids("allow-uid", options->allow_uids, &access.uids, why);
  if (status == FRAMEWIRE_OK) status = parse_ids("allow-gid", options->allow_gids, &access.gids, why);
  if (status != FRAMEWIRE_OK) return status;

  if (!(self->core = fwc_core_new()) || !(self->pool = fwc_pool_new(self->core, (fwc_pool_options){0}, 0))) {
    return fw_fail(why, FRAMEWIRE_NO_RESOURCES,
                   "Cannot start the host: %s. Free some memory, or raise the limit on files (ulimit -n).",
                   g_strerror(errno));
  }
  fwc_pool_close(self->pool);
  fw_listener_owner owner = {self, on_returned, on_warning, describe, true};
  status = fw_listener_new(self->core, options->socket, &access, options->max_consumers, &owner, &self->listener, why);
  return status == FRAMEWIRE_OK ? fw_listener_start(self->listener, why) : status;
}

GfwHost* gfw_host_new(GstElement* owner, GfwStore* store, const GfwHostOptions* options, GError** error) {
  char why[FW_MAX_ERROR];
  GfwHost* self = g_new(GfwHost, 1);
  *self = (GfwHost){.owner = owner, .store = gst_object_ref(store)};
  g_mutex_init(&self->lock);
  if (succeeded(start(self, options, why), why, error)) return self;
  gfw_host_free(self, FW_END_FAILED, "");
  return NULL;
}

void gfw_host_end(GfwHost* self, guint32 ending, const char* text) { fw_listener_end(self->listener, ending, text); }

gboolean gfw_host_resume(GfwHost* self, GError** error) {
  char why[FW_MAX_ERROR];
  return succeeded(fw_listener_resume(self->listener, why), why, error);
}

// Keeps upstream from ever having a buffer back. The consumers of another host cannot hear of a revocation.
static void keep_for_good(GstBuffer* buffer) {
  G_LOCK_DEFINE_STATIC(kept);
  static GSList* kept;
  G_LOCK(kept);
  kept = g_slist_prepend(kept, gst_buffer_ref(buffer));
  G_UNLOCK(kept);
}

void gfw_host_free(GfwHost* self, guint32 ending, const char* text) {
  if (self->listener) {
    fw_listener_stop(self->listener);
    // A pool that has been stopped frees what comes back to it. Any other owner may fill the buffer again.
    for (GList* link = self->entries.head; link; link = link->next) {
      const Entry* entry = link->data;
      GstBufferPool* pool = entry->lent ? entry->lent->pool : NULL;
      if (!entry->borrowed || !entry->lent || (pool && !gst_buffer_pool_is_active(pool))) continue;
      fwc_buffer_revoke(entry->buffer);
      if (entry->abandoned || fwc_buffer_state(entry->buffer) == FWC_ABANDONED) keep_for_good(entry->lent);
    }
    fw_listener_end(self->listener, ending, text);
    fw_listener_free(self->listener);
  }
  gfw_store_close(self->store);
  lock(self);
  while (self->entries.head) retire(self, self->entries.head);
  unlock(self);
  if (self->pool) fwc_pool_free(self->pool);
  if (self->core) fwc_core_free(self->core);
  gst_object_unref(self->store);
  g_mutex_clear(&self->lock);
  g_free(self);
}
