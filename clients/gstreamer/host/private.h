// What the parts of the host share. All of it is under the host's lock.
#pragma once

#include "../clock.h"
#include "host.h"

// A buffer under the number that consumers know it by.
typedef struct {
  guint id, fd_count;
  GfwOrigin* origins[FRAMEWIRE_MAX_PLANES];
  // Publications of it that have not ended.
  guint live;
  guint64 last_used;
} GfwSlot;

// One published frame. It claims its buffer for as long as a consumer holds it or waits for it.
typedef struct {
  guint references;
  guint64 sequence, published, bytes;
  gboolean keyframe, borrowed;
  framewire_format format;
  guint8 message[GFW_FRAME_BYTES];
  // Both are NULL once it has ended, and the buffer may be filled again.
  GstBuffer* buffer;
  GfwSlot* slot;
  // The buffer's own.
  int fds[FRAMEWIRE_MAX_PLANES];
  GList link;
} GfwPublication;

// A connection. It is a consumer from its HELLO on.
typedef struct {
  GfwHost* host;
  int socket;
  struct ucred peer;
  guint64 connected;
  GfwHello hello;
  gboolean admitted, closed;
  // It has been sent END or REFUSED. Its leases last until it releases them or leaves.
  gboolean finished;
  // The errno of the last send, while sending has to wait.
  int blocked;
  // Of GfwPublication, oldest first.
  GQueue leases, backlog;
  gboolean needs_keyframe;
  framewire_format known_format;
  guint8 slots[GFW_MAX_SLOTS];
  guint slots_to_retire;
  guint64 frames, skipped, revoked;
} GfwConsumer;

struct GfwHost {
  GMutex lock;
  GThread* thread;
  GstElement* owner;
  GfwStore* store;
  guint64 started;
  int epoll, wake;
  gboolean stopping;

  GfwBinding* binding;
  // -1 once the stream is over.
  int listener;
  gboolean accepting_paused;
  guint max_consumers;
  // GfwConsumer by socket. It owns them.
  GHashTable* connections;
  // Connections that have yet to say HELLO, and those that have. Oldest first.
  GQueue silent, consumers;

  // Its `plane_count` is 0 until there is one.
  framewire_format format;
  GfwEnding ending;
  // NULL until the stream is over.
  char* farewell;
  gboolean keyframe_asked;

  int page_fd;
  guint32* page;
  GfwSlot* slots[GFW_MAX_SLOTS];
  // One past the highest slot that has been used.
  guint slot_end;
  // Publications that have not ended, oldest first.
  GQueue lent;
  guint64 sequence, budget, lent_bytes, dropped;
  // The rate over the last second or so, and where the next count began.
  guint64 fps, fps_since, fps_sequence;
  GfwHostCounts counts;

  // These wait for the lock to be let go. Freeing a buffer and posting a message both run other people's code.
  GSList *closed, *spent, *warnings;
  guint64 warnings_since;
  guint warning_count;
};

// host.c
void gfw_host_warn(GfwHost* host, const char* format, ...) G_GNUC_PRINTF(2, 3);
void gfw_host_watch(GfwHost* host, int operation, int fd, guint32 events);

// reception.c
void gfw_reception_accept(GfwHost* host);
void gfw_reception_greet(GfwConsumer* newcomer);
void gfw_reception_tick(GfwHost* host);

// ledger.c
gboolean gfw_ledger_open(GfwHost* host);
// The caller has one reference.
GfwPublication* gfw_ledger_publish(GfwHost* host, const GfwPicture* picture, GstBuffer* buffer, guint64 sequence);
void gfw_ledger_release(GfwHost* host, GfwPublication* frame);
gboolean gfw_ledger_over_budget(const GfwHost* host);
gboolean gfw_ledger_revoke_oldest(GfwHost* host, guint64 before);
void gfw_ledger_sweep(GfwHost* host);
// Freezes the page, so that the frames which consumers still hold stay valid.
void gfw_ledger_freeze(GfwHost* host);
void gfw_ledger_close(GfwHost* host);

// consumer.c
framewire_mode gfw_consumer_mode(const GfwConsumer* consumer, const framewire_format* format);
// NULL, or why it cannot take the format.
char* gfw_consumer_objection(const GfwConsumer* consumer, const framewire_format* format);
// NULL is a frame that it misses.
void gfw_consumer_offer(GfwConsumer* consumer, GfwPublication* frame);
// Sends all that it does not know yet, as far as its socket and its hold limit allow.
void gfw_consumer_update(GfwConsumer* consumer);
void gfw_consumer_unblock(GfwConsumer* consumer);
// Reads the releases that have arrived.
void gfw_consumer_collect(GfwConsumer* consumer);
// Returns whether it held the frame.
gboolean gfw_consumer_revoke(GfwConsumer* consumer, GfwPublication* frame);
void gfw_consumer_retire(GfwConsumer* consumer, guint slot);
void gfw_consumer_clear_backlog(GfwConsumer* consumer);
// It stays in the host's lists, and can be passed to any of these, until the lock is let go.
void gfw_consumer_close(GfwConsumer* consumer);

// status.c
void gfw_status_send(GfwHost* host, int socket);

#define GFW_EACH_CONSUMER(host, consumer) \
  for (GList* link_ = (host)->consumers.head; link_ && (consumer = link_->data); link_ = link_->next)
