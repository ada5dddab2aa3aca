#pragma once

#include <gst/base/gstbasesink.h>

#include "host.h"
#include "parser.h"
#include "provenance.h"

G_DECLARE_FINAL_TYPE(GstFramewireSink, gst_framewire_sink, GST, FRAMEWIRE_SINK, GstBaseSink)

typedef struct {
  GfwHostOptions host;
  char* memory;
  guint64 budget;
  guint max_borrowed, wait_for;
} GfwSinkSettings;

struct _GstFramewireSink {
  GstBaseSink parent;
  // Under the object's lock. Settings change only while there is no host.
  GfwSinkSettings settings;
  GfwHost* host;
  GfwHostCounts last_counts;
  char* failure;

  GfwStore* store;
  GstBus* bus;
  framewire_format format;
  GstVideoInfo layout;
  guint64 budget;
  // For H.264 and H.265.
  fwc_parser* parser;
  gboolean announced;
  // Whether upstream has heard how many of its buffers may be kept.
  gboolean forewarned;
  guint32 frames;
  // The number that upstream's next buffer should have, or GST_BUFFER_OFFSET_NONE.
  guint64 next_number;
  GfwLosses passed_on;
};

void gfw_sink_install_properties(GObjectClass* object);
void gfw_sink_free_properties(GstFramewireSink* self);
