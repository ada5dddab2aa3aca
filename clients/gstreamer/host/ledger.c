// The host's record of buffers and published frames, and the shared page that shows it to consumers.
#include <gst/allocators/allocators.h>
#include <sys/mman.h>
#include <unistd.h>

#include "private.h"

// However small they are, each takes descriptors.
#define MAX_LENT 256
// Upstream may wrap one descriptor in new memory for each frame. So this many slots outlive their memory for a while.
#define MAX_ORPHANS 16
#define ORPHAN_NS (2 * GST_SECOND)

gboolean gfw_ledger_open(GfwHost* host) {
  host->page_fd = gfw_memfd_new("framewire-page", GFW_PAGE_BYTES);
  if (host->page_fd < 0) return FALSE;
  void* page = mmap(NULL, GFW_PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, host->page_fd, 0);
  if (page == MAP_FAILED) return FALSE;
  host->page = page;
  gfw_memfd_seal(host->page_fd);
  return TRUE;
}

static void advance(GfwHost* host, const GfwSlot* slot) {
  if (host->page) g_atomic_int_inc(&host->page[GFW_PAGE_GENERATIONS + slot->id]);
}

static void retire(GfwHost* host, GfwSlot* slot) {
  GfwConsumer* consumer;
  GFW_EACH_CONSUMER(host, consumer) gfw_consumer_retire(consumer, slot->id);
  for (guint i = 0; i < slot->fd_count; i++) gfw_origin_unref(slot->origins[i]);
  host->slots[slot->id] = NULL;
  g_free(slot);
}

static gboolean is_orphan(const GfwSlot* slot) {
  gboolean gone = FALSE;
  for (guint i = 0; i < slot->fd_count; i++) gone |= g_atomic_int_get(&slot->origins[i]->gone);
  return gone;
}

// Of the slots that no frame uses, the one that has gone unused the longest.
static GfwSlot* idlest(GfwHost* host, gboolean orphans_only, guint* count) {
  GfwSlot* found = NULL;
  *count = 0;
  for (guint id = 0; id < host->slot_end; id++) {
    GfwSlot* slot = host->slots[id];
    if (!slot || slot->live > 0 || (orphans_only && !is_orphan(slot))) continue;
    ++*count;
    if (!found || slot->last_used < found->last_used) found = slot;
  }
  return found;
}

void gfw_ledger_sweep(GfwHost* host) {
  guint count;
  for (GfwSlot* slot; (slot = idlest(host, TRUE, &count));) {
    if (count <= MAX_ORPHANS && gfw_now() - slot->last_used < ORPHAN_NS) return;
    retire(host, slot);
  }
}

static GfwSlot* find(GfwHost* host, GfwOrigin* const* origins, guint count) {
  for (guint id = 0; id < host->slot_end; id++) {
    GfwSlot* slot = host->slots[id];
    guint same = 0;
    if (!slot || slot->fd_count != count) continue;
    while (same < count && gfw_origin_same(slot->origins[same], origins[same])) same++;
    if (same < count) continue;
    for (guint i = 0; i < count; i++) {
      GfwOrigin* earlier = slot->origins[i];
      slot->origins[i] = gfw_origin_ref(origins[i]);
      gfw_origin_unref(earlier);
    }
    return slot;
  }
  return NULL;
}

static GfwSlot* enter(GfwHost* host, GfwOrigin* const* origins, guint count) {
  gfw_ledger_sweep(host);
  guint id = 0, idle;
  while (id < GFW_MAX_SLOTS && host->slots[id]) id++;
  if (id == GFW_MAX_SLOTS) {
    // Fewer frames than that can be lent, so one is idle.
    id = idlest(host, FALSE, &idle)->id;
    retire(host, host->slots[id]);
  }
  GfwSlot* slot = host->slots[id] = g_new0(GfwSlot, 1);
  slot->id = id;
  host->slot_end = MAX(host->slot_end, id + 1);
  slot->fd_count = count;
  for (guint i = 0; i < count; i++) slot->origins[i] = gfw_origin_ref(origins[i]);
  return slot;
}

GfwPublication* gfw_ledger_publish(GfwHost* host, const GfwPicture* picture, GstBuffer* buffer, guint64 sequence) {
  GfwOrigin* origins[FRAMEWIRE_MAX_PLANES];
  guint64 bytes = 0;
  for (guint i = 0; i < picture->memory_count; i++) {
    origins[i] = gfw_origin_of(picture->memories[i]);
    if (!picture->borrowed) bytes += origins[i]->size;
  }
  GfwSlot* slot = find(host, origins, picture->memory_count);
  if (!slot) slot = enter(host, origins, picture->memory_count);

  GfwPublication* frame = g_new(GfwPublication, 1);
  *frame = (GfwPublication){
      .references = 1,
      .sequence = sequence,
      .published = gfw_now(),
      .bytes = bytes,
      .keyframe = picture->content.keyframe,
      .borrowed = picture->borrowed,
      .format = picture->format,
      .buffer = gst_buffer_ref(buffer),
      .slot = slot,
      .link = {.data = frame},
  };
  for (guint i = 0; i < slot->fd_count; i++) frame->fds[i] = gst_fd_memory_get_fd(picture->memories[i]);
  guint32 generation = host->page[GFW_PAGE_GENERATIONS + slot->id];
  gfw_wire_write_frame(frame->message, &picture->content, sequence, frame->published, slot->id, generation);
  g_atomic_int_set(&host->page[GFW_PAGE_NEWEST], (guint32)sequence);
  slot->live++;
  host->lent_bytes += bytes;
  host->counts.borrowed += frame->borrowed;
  g_queue_push_tail_link(&host->lent, &frame->link);
  return frame;
}

static void end(GfwHost* host, GfwPublication* frame) {
  if (!frame->buffer) return;
  // Every reuse of a buffer starts a generation. So a lease cannot be lost unnoticed, however it was lost.
  if (--frame->slot->live == 0) advance(host, frame->slot);
  frame->slot->last_used = gfw_now();
  frame->slot = NULL;
  host->lent_bytes -= frame->bytes;
  host->counts.borrowed -= frame->borrowed;
  g_queue_unlink(&host->lent, &frame->link);
  host->spent = g_slist_prepend(host->spent, g_steal_pointer(&frame->buffer));
}

void gfw_ledger_release(GfwHost* host, GfwPublication* frame) {
  if (--frame->references > 0) return;
  end(host, frame);
  g_free(frame);
}

gboolean gfw_ledger_over_budget(const GfwHost* host) {
  return host->lent_bytes > host->budget || host->lent.length - host->counts.borrowed > MAX_LENT;
}

gboolean gfw_ledger_revoke_oldest(GfwHost* host, guint64 before) {
  for (GList* link = host->lent.head; link; link = link->next) {
    GfwPublication* frame = link->data;
    if (frame->borrowed || frame->sequence >= before) continue;
    frame->references++;
    end(host, frame);
    gboolean held = FALSE;
    GfwConsumer* consumer;
    GFW_EACH_CONSUMER(host, consumer) held |= gfw_consumer_revoke(consumer, frame);
    host->counts.revoked += held;
    gfw_ledger_release(host, frame);
    return TRUE;
  }
  return FALSE;
}

void gfw_ledger_freeze(GfwHost* host) {
  if (!host->page) return;
  // A pool that has been stopped frees what comes back to it. Any other owner may fill the buffer again.
  for (GList* link = host->lent.head; link; link = link->next) {
    GfwPublication* frame = link->data;
    GstBufferPool* pool = frame->buffer->pool;
    if (frame->borrowed && (!pool || gst_buffer_pool_is_active(pool))) advance(host, frame->slot);
  }
  munmap(g_steal_pointer(&host->page), GFW_PAGE_BYTES);
}

void gfw_ledger_close(GfwHost* host) {
  for (guint id = 0; id < host->slot_end; id++) {
    if (host->slots[id]) retire(host, host->slots[id]);
  }
  if (host->page_fd >= 0) close(host->page_fd);
}
