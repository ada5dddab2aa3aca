// Shares GStreamer buffers through the sharing core, which keeps the lease rules. This part knows only which of the
// core's buffers each GstBuffer is, keeps it alive while it is in use, and keeps the budget.
// Any thread may call it, and no call waits for a consumer.
#pragma once

#include "host/listener.h"
#include "origin.h"
#include "store.h"

typedef struct GfwHost GfwHost;

// The socket's settings are as the user gave them. NULL is the default of each.
typedef struct {
  char *socket, *mode, *group, *allow_uids, *allow_gids;
  guint max_consumers;
} GfwHostOptions;

// One frame, and where it lies.
typedef struct {
  framewire_format format;
  fwc_frame_info info;
  // The name of the source that captured it. It may be NULL.
  const char* source;
  // One for each descriptor. There are none for a frame that nobody is there to want.
  GstMemory* memories[FRAMEWIRE_MAX_PLANES];
  guint memory_count;
  // From upstream's own pool. It is outside the budget, and is never revoked while the host runs.
  gboolean borrowed;
  gboolean copied;
} GfwPicture;

typedef struct {
  // Those that have not been told that the stream is over.
  guint consumers;
  // Upstream's own buffers that are lent out.
  guint borrowed;
  guint64 copies, revoked;
} GfwHostCounts;

// Warnings are posted on `owner`, which outlives the host.
GfwHost* gfw_host_new(GstElement* owner, GfwStore* store, const GfwHostOptions* options, GError** error);

// Consumers that have not been told otherwise hear `ending`, one of FW_END_*. They keep the frames that they hold,
// except those that upstream may yet write to, which are revoked.
void gfw_host_free(GfwHost* host, guint32 ending, const char* text);

// Sets the format that consumers are told ahead of its first frame, and the bytes that they may hold between them.
void gfw_host_announce(GfwHost* host, const framewire_format* format, guint64 budget);

// Takes a reference to `buffer`, which keeps the picture's memory from being written. NULL is a frame that all miss.
// Returns whether to ask upstream for a keyframe.
gboolean gfw_host_publish(GfwHost* host, const GfwPicture* picture, GstBuffer* buffer);

// For when there is no memory for a frame. False if there is nothing to revoke.
gboolean gfw_host_revoke(GfwHost* host);

// Gives the socket's name up. Each consumer hears `ending` after the frames that wait for it.
void gfw_host_end(GfwHost* host, guint32 ending, const char* text);
// Takes the name again if the host has ended.
gboolean gfw_host_resume(GfwHost* host, GError** error);

GfwHostCounts gfw_host_counts(GfwHost* host);
