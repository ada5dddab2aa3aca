// Makes a camera's compressed frames fit to share, as GStreamer's h264parse and jpegparse do.
// A camera may send its parameter sets once, flag no keyframes, leave out JPEG's tables, or cut a picture short.
// It reads only the framing, and never a picture's own data.
#ifndef FRAMEWIRE_PARSER_H
#define FRAMEWIRE_PARSER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct fwc_parser fwc_parser;

typedef enum fwc_parsed {
  /// It is cut short, is not of this format, or does not fit.
  FWC_DAMAGED,
  /// It has only parameter sets or the like, which have been noted.
  FWC_NO_PICTURE,
  FWC_DELTA_FRAME,
  /// It can be decoded on its own.
  FWC_KEYFRAME,
} fwc_parsed;

/// A frame grows by at most this many bytes.
enum { FWC_PARSER_HEADROOM = 3 * 4096 };

/// For the V4L2 fourccs MJPG, JPEG, H264, HEVC and FWHT. NULL, with errno set, for any other or without memory.
fwc_parser* fwc_parser_new(uint32_t fourcc);
/// NULL is allowed.
void fwc_parser_free(fwc_parser* parser);
/// Copies one frame to `to`, with what it lacks. `*size` is the room there, and then the bytes that were used.
fwc_parsed fwc_parser_parse(fwc_parser* parser, const uint8_t* from, size_t length, uint8_t* to, size_t* size);

#ifdef __cplusplus
}
#endif

#endif
