// Finds a frame's planes in a GStreamer buffer, and copies them where they cannot be shared as they are.
#pragma once

#include "host.h"

// Where the planes start, counted through all of a buffer's memories.
typedef gsize GfwOffsets[FRAMEWIRE_MAX_PLANES];

// Fills in the picture's strides and sizes, from the video meta or else from `layout`. If the planes are in memory
// that can be shared it fills in that too, and otherwise `memory_count` is 0. False if the buffer lacks a plane.
gboolean gfw_picture_locate(GfwPicture* picture, GstBuffer* buffer, const GstVideoInfo* layout, GfwStore* store,
                            GfwOffsets offsets);

// Moves a located picture into the store's memory. Strides and descriptors stay as they were, so that consumers see
// no change of format. NULL when there is no memory, or when `buffer` is `unreadable`.
GstBuffer* gfw_picture_copy(GfwPicture* picture, GstBuffer* buffer, const GfwOffsets offsets, GfwStore* store,
                            gboolean* unreadable);
