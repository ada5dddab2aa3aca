// The wire format, as docs/protocol.md specifies it. Nothing here makes a system call.
#ifndef FRAMEWIRE_WIRE_H
#define FRAMEWIRE_WIRE_H

#include "framewire.h"

enum {
  FW_MAX_MESSAGE = 4096,
  FW_MAX_FDS = 4,
  FW_MAX_NAME = 64,
  FW_MAX_MODIFIERS = 256,
  FW_MAX_QUEUE = 256,
  FW_MAX_TEXT = 1024,
  FW_MAX_HELLO = 24 + 8 * FW_MAX_MODIFIERS + FW_MAX_NAME,
  FW_RELEASE_BYTES = 16,
  FW_PAGE_BYTES = 4096,
  // The shared page, in 32-bit words.
  FW_PAGE_NEWEST = 0,
  FW_PAGE_GENERATIONS = 16,
  FW_MAX_SLOTS = FW_PAGE_BYTES / 4 - FW_PAGE_GENERATIONS,
};

enum {
  FW_HELLO = 1,
  FW_RELEASE,
  FW_WELCOME = 16,
  FW_REFUSED,
  FW_FORMAT,
  FW_BUFFER,
  FW_FRAME,
  FW_RETIRE,
  FW_SOURCE,
  FW_END
};
enum { FW_REFUSED_PROTOCOL = 1, FW_REFUSED_ACCESS, FW_REFUSED_FULL, FW_REFUSED_INCOMPATIBLE };
enum { FW_END_FINISHED = 1, FW_END_FAILED };
enum { FW_SOURCE_LOST = 1 };

typedef struct fw_frame_message {
  uint64_t sequence, timestamp, published;
  uint32_t source_sequence, slot, generation;
  bool keyframe;
  struct {
    uint32_t offset, size;
  } extents[FRAMEWIRE_MAX_PLANES];
} fw_frame_message;

/// A message from the host. `type` says which member is set; for an unknown type none is.
typedef struct fw_message {
  uint32_t type;
  union {
    bool format_follows;
    uint32_t slot;
    fw_frame_message frame;
    framewire_format format;
    struct {
      uint32_t code;
      /// Terminated, and without control characters.
      char text[FW_MAX_TEXT + 1];
    } notice;
  };
} fw_message;

/// Returns NULL, or else words for what is wrong, which complete "The host sent ...".
const char* fw_decode(const uint8_t* bytes, size_t length, fw_message* message);

/// `options` must be valid, with its defaults filled in. Returns the length.
size_t fw_encode_hello(uint8_t bytes[FW_MAX_HELLO], const framewire_options* options);

void fw_encode_release(uint8_t bytes[FW_RELEASE_BYTES], uint64_t sequence, bool unseen);

#endif
