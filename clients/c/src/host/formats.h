// Lays out the picture that a program wants to publish, as the Node library's FramePool does.
#ifndef FRAMEWIRE_FORMATS_H
#define FRAMEWIRE_FORMATS_H

#include "../error.h"

/// The planes follow one another in one descriptor, with no padding.
typedef struct fw_picture {
  framewire_format format;
  uint32_t offsets[FRAMEWIRE_MAX_PLANES], sizes[FRAMEWIRE_MAX_PLANES];
  /// The size of the descriptor, in whole pages.
  size_t bytes;
} fw_picture;

/// `picture` must be zeroed.
framewire_status fw_picture_arrange(fw_picture* picture, const framewire_host_options* options, char* error);

#endif
