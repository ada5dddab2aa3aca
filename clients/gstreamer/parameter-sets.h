// Follows an H.264 or H.265 stream, so that every keyframe can carry its parameter sets.
#pragma once

#include <gst/gst.h>

// The latest VPS, SPS and PPS units, with their start codes. All zeros is empty.
typedef struct {
  GByteArray* kinds[3];
} GfwParameterSets;

// Takes in one access unit. Returns it, or a buffer with the parameter sets added, or NULL if it has no picture.
GstBuffer* gfw_parameter_sets_complete(GfwParameterSets* sets, gboolean h265, GstBuffer* unit, gboolean* keyframe);

void gfw_parameter_sets_clear(GfwParameterSets* sets);
