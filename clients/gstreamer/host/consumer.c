// One consumer, as its host sees it. Nothing is buffered for it but its backlog. All else is state that it is told
// when its socket has room, so a stopped consumer costs the same however long it is stopped.
#include <errno.h>
#include <string.h>
#include <sys/epoll.h>

#include "private.h"

#define RAW_QUEUE 8
#define INTER_FRAME_QUEUE 64

enum { SLOT_UNKNOWN, SLOT_KNOWN, SLOT_TO_RETIRE };

framewire_mode gfw_consumer_mode(const GfwConsumer* self, const framewire_format* format) {
  if (self->hello.mode != FRAMEWIRE_MODE_DEFAULT) return self->hello.mode;
  return format->inter_frame ? FRAMEWIRE_MODE_QUEUE : FRAMEWIRE_MODE_LATEST;
}

char* gfw_consumer_objection(const GfwConsumer* self, const framewire_format* format) {
  gboolean accepts_memory = self->hello.memory & format->memory;
  if (accepts_memory && self->hello.accepts_linear) return NULL;
  return g_strdup_printf(
      "the host offers %ux%u %s in %s memory with modifier 0x0, and the consumer does not accept that %s. "
      "Change one of the two.",
      format->width, format->height, format->name, format->memory == FRAMEWIRE_MEMORY_DMABUF ? "dmabuf" : "memfd",
      accepts_memory ? "modifier" : "memory");
}

// Drops a waiting frame, with the frames that cannot be decoded without it.
static void drop(GfwConsumer* self, GList* link) {
  do {
    GList* next = link->next;
    gfw_ledger_release(self->host, link->data);
    g_queue_delete_link(&self->backlog, link);
    self->skipped++;
    link = next;
  } while (link && !((GfwPublication*)link->data)->keyframe);
  if (!link) self->needs_keyframe = TRUE;
}

void gfw_consumer_clear_backlog(GfwConsumer* self) {
  while (self->backlog.head) drop(self, self->backlog.head);
}

void gfw_consumer_close(GfwConsumer* self) {
  if (self->closed) return;
  self->closed = self->finished = TRUE;
  gfw_consumer_clear_backlog(self);
  while (self->leases.head) gfw_ledger_release(self->host, g_queue_pop_head(&self->leases));
  self->host->closed = g_slist_prepend(self->host->closed, self);
}

static const char* end_lease(GfwConsumer* self, const guint8* message, gsize length) {
  guint64 sequence;
  gboolean unseen;
  const char* fault = gfw_wire_read_release(message, length, &sequence, &unseen);
  if (fault) return fault;
  for (GList* link = self->leases.head; link; link = link->next) {
    GfwPublication* frame = link->data;
    if (frame->sequence != sequence) continue;
    self->frames -= unseen;
    self->skipped += unseen;
    g_queue_delete_link(&self->leases, link);
    gfw_ledger_release(self->host, frame);
    return NULL;
  }
  return "a RELEASE of a frame that it does not hold";
}

// This ends, as each message has to end a lease.
void gfw_consumer_collect(GfwConsumer* self) {
  guint8 message[GFW_MAX_MESSAGE];
  while (!self->closed) {
    const char* fault;
    gssize length = gfw_wire_receive(self->socket, message, &fault);
    if (length < 0) return;
    if (length > 0 && !fault) fault = end_lease(self, message, length);
    if (fault) {
      g_autofree char* why = g_strdup_printf("it sent %s. See docs/protocol.md.", fault);
      gfw_wire_send_notice(self->socket, GFW_REFUSED, GFW_REFUSED_PROTOCOL, why);
      gfw_host_warn(self->host, "Disconnected \"%s\" (pid %d): %s", self->hello.name, self->peer.pid, why);
    }
    if (fault || length == 0) gfw_consumer_close(self);
  }
}

// A peer that has gone is closed when the host's thread sees that. Other failures are tried again at its next tick.
static gboolean sent(GfwConsumer* self, int result) {
  self->blocked = result;
  if (result == EAGAIN) gfw_host_watch(self->host, EPOLL_CTL_MOD, self->socket, EPOLLIN | EPOLLOUT);
  return result == 0;
}

void gfw_consumer_unblock(GfwConsumer* self) {
  if (self->blocked == EAGAIN) gfw_host_watch(self->host, EPOLL_CTL_MOD, self->socket, EPOLLIN);
  self->blocked = 0;
}

static gboolean finish(GfwConsumer* self, GfwType type, guint32 code, const char* text) {
  if (!sent(self, gfw_wire_send_notice(self->socket, type, code, text))) return FALSE;
  self->finished = TRUE;
  gfw_consumer_clear_backlog(self);
  return TRUE;
}

static gboolean send_retire(GfwConsumer* self) {
  guint id = (guint8*)memchr(self->slots, SLOT_TO_RETIRE, sizeof self->slots) - self->slots;
  if (!sent(self, gfw_wire_send_number(self->socket, GFW_RETIRE, id, NULL, 0))) return FALSE;
  self->slots[id] = SLOT_UNKNOWN;
  self->slots_to_retire--;
  return TRUE;
}

static gboolean send_format(GfwConsumer* self, const framewire_format* format) {
  g_autofree char* why = gfw_consumer_objection(self, format);
  if (why) {
    if (finish(self, GFW_REFUSED, GFW_REFUSED_INCOMPATIBLE, why)) {
      gfw_host_warn(self->host, "Stopped \"%s\" (pid %d): %s", self->hello.name, self->peer.pid, why);
    }
    return FALSE;
  }
  if (!sent(self, gfw_wire_send_format(self->socket, format))) return FALSE;
  self->known_format = *format;
  return TRUE;
}

static gboolean send_frame(GfwConsumer* self, GfwPublication* frame) {
  const GfwSlot* slot = frame->slot;
  if (self->slots[slot->id] == SLOT_UNKNOWN) {
    if (!sent(self, gfw_wire_send_number(self->socket, GFW_BUFFER, slot->id, frame->fds, slot->fd_count))) return FALSE;
    self->slots[slot->id] = SLOT_KNOWN;
  }
  if (!sent(self, gfw_wire_send(self->socket, frame->message, sizeof frame->message, NULL, 0))) return FALSE;
  g_queue_push_tail_link(&self->leases, g_queue_pop_head_link(&self->backlog));
  self->frames++;
  return TRUE;
}

// Sends one message. False when there is none to send, or it did not go.
static gboolean send_next(GfwConsumer* self) {
  GfwHost* host = self->host;
  if (self->slots_to_retire > 0) return send_retire(self);
  GfwPublication* frame = g_queue_peek_head(&self->backlog);
  const framewire_format* format = frame ? &frame->format : &host->format;
  if (memcmp(format, &self->known_format, sizeof *format) != 0) return send_format(self, format);
  if (frame) return self->leases.length < self->hello.hold && send_frame(self, frame);
  return host->farewell && finish(self, GFW_END, host->ending, host->farewell);
}

void gfw_consumer_update(GfwConsumer* self) {
  while (!self->blocked && !self->finished && send_next(self)) continue;
}

void gfw_consumer_offer(GfwConsumer* self, GfwPublication* frame) {
  if (!self->finished && self->leases.length >= self->hello.hold) {
    gfw_consumer_collect(self);
    gfw_consumer_update(self);
  }
  if (self->finished) return;
  if (frame) {
    guint queue = self->hello.queue ? self->hello.queue : frame->format.inter_frame ? INTER_FRAME_QUEUE : RAW_QUEUE;
    guint limit = gfw_consumer_mode(self, &frame->format) == FRAMEWIRE_MODE_LATEST ? 1 : queue;
    while (self->backlog.length >= limit) drop(self, self->backlog.head);
  }
  self->needs_keyframe = !frame || (self->needs_keyframe && !frame->keyframe);
  if (self->needs_keyframe) {
    self->skipped++;
  } else {
    frame->references++;
    g_queue_push_tail(&self->backlog, frame);
  }
  gfw_consumer_update(self);
}

gboolean gfw_consumer_revoke(GfwConsumer* self, GfwPublication* frame) {
  GList* waiting = g_queue_find(&self->backlog, frame);
  if (waiting) drop(self, waiting);
  if (!g_queue_find(&self->leases, frame)) return FALSE;
  if (self->revoked++ == 0) {
    gfw_host_warn(self->host,
                  "Out of buffers, so frame %" G_GUINT64_FORMAT
                  " was taken back from \"%s\" (pid %d). Have it release frames sooner, or raise the budget. "
                  "The status counts further cases.",
                  frame->sequence, self->hello.name, self->peer.pid);
  }
  return TRUE;
}

void gfw_consumer_retire(GfwConsumer* self, guint slot) {
  if (self->slots[slot] != SLOT_KNOWN) return;
  self->slots[slot] = SLOT_TO_RETIRE;
  self->slots_to_retire++;
}
