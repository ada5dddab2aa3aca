// Lays out the picture that a program wants to publish, as the Node library's FramePool does.
#ifndef FRAMEWIRE_FORMATS_H
#define FRAMEWIRE_FORMATS_H

#include "../error.h"

#define FW_BAD_CALIBRATION "A calibration needs a framewire_lens, finite numbers, and fx and fy above 0"

/// In a pool's buffer the planes follow one another in one descriptor.
typedef struct fw_picture {
  framewire_format format;
  uint32_t offsets[FRAMEWIRE_MAX_PLANES], sizes[FRAMEWIRE_MAX_PLANES];
  /// The size of the descriptor, in whole pages.
  size_t bytes;
  /// For results: whether they take the size and the rate of the frames that they are about.
  bool follows_origin;
} fw_picture;

/// `picture` must be zeroed.
framewire_status fw_picture_arrange(fw_picture* picture, const framewire_host_options* options, char* error);

bool fw_is_results(const framewire_format* format);

/// Copies a calibration without its padding, since formats are compared with memcmp. False if it makes no sense.
bool fw_set_calibration(framewire_format* format, const framewire_calibration* calibration);

#endif
