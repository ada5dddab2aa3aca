#pragma once

#include <gst/base/gstpushsrc.h>

#include "leases.h"
#include "store.h"

G_DECLARE_FINAL_TYPE(GstFramewireSrc, gst_framewire_src, GST, FRAMEWIRE_SRC, GstPushSrc)

typedef struct {
  char *socket, *name;
  gint mode, memory;
  guint hold, queue, timeout, stall_timeout;
  gboolean reconnect, copy_at_limit;
} GfwSrcSettings;

struct _GstFramewireSrc {
  GstPushSrc parent;
  // Under the object's lock. Settings other than `stall_timeout` change only while there is no client.
  GfwSrcSettings settings;
  framewire_client* client;
  GfwLeases* leases;
  GstCaps* offer;
  GstClockTime latency;
  guint64 skipped, copies;
  gint unlocked;

  // For copies of dma-bufs, so that downstream gets one kind of memory.
  GfwStore* store;
  gboolean connected;
  // What `offer` stands for, and where its planes lie in a buffer without video meta.
  framewire_format format;
  GstVideoInfo layout;
  gboolean takes_meta;
  guint64 next_sequence;
  // The running total of its frames' `lost`.
  guint32 lost;
  GstClockTimeDiff shift;
  GstClockTime last_time;
};

void gfw_src_install_properties(GObjectClass* object);
