// A Framewire host that lends GStreamer buffers by the five lease rules. Any thread may call it, and no call waits
// for a consumer. It never touches pixels.
#pragma once

#include "../origin.h"
#include "../store.h"
#include "binding.h"
#include "wire.h"

typedef struct GfwHost GfwHost;

typedef struct {
  GfwBindingOptions binding;
  guint max_consumers;
} GfwHostOptions;

// One frame, and where it lies.
typedef struct {
  framewire_format format;
  GfwContent content;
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

// Consumers that have not been told otherwise hear `ending`. They keep the frames that they hold, except those that
// upstream may yet write to, which are revoked.
void gfw_host_free(GfwHost* host, GfwEnding ending, const char* text);

// Sets the format that consumers are told ahead of its first frame, and the bytes that they may hold between them.
void gfw_host_announce(GfwHost* host, const framewire_format* format, guint64 budget);

// Takes a reference to `buffer`, which keeps the picture's memory from being written. NULL is a frame that all miss.
// Returns whether to ask upstream for a keyframe.
gboolean gfw_host_publish(GfwHost* host, const GfwPicture* picture, GstBuffer* buffer);

// For when there is no memory for a frame. False if there is nothing to revoke.
gboolean gfw_host_revoke_oldest(GfwHost* host);

// Gives the socket's name up. Each consumer hears `ending` after the frames that wait for it.
void gfw_host_end(GfwHost* host, GfwEnding ending, const char* text);
// Takes the name again if the host has ended.
gboolean gfw_host_resume(GfwHost* host, GError** error);

GfwHostCounts gfw_host_counts(GfwHost* host);
