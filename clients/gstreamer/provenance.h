// What framewiresrc says of each frame, so that a framewiresink further on can say the same.
#pragma once

#include "host.h"

// What a sink has passed on of the running totals in the frames' meta.
typedef struct {
  gboolean known;
  guint32 lost, skipped;
} GfwLosses;

void gfw_provenance_register(void);

// `lost` and `skipped` are the source element's running totals. The first includes the second.
void gfw_provenance_add(GstBuffer* buffer, const framewire_frame* frame, guint32 lost, guint32 skipped);

// Gives the picture the origin that the buffer has, if it has one. The picture's `lost` comes in as the gap in the
// buffers' numbers.
void gfw_provenance_keep(GstBuffer* buffer, GfwPicture* picture, GfwLosses* passed_on);
