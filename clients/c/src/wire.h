// The wire format, as docs/protocol.md specifies it. Nothing here makes a system call.
#ifndef FRAMEWIRE_WIRE_H
#define FRAMEWIRE_WIRE_H

#include "framewire.h"
#include "protocol.h"

typedef struct fw_frame_message {
  /// `wall_clock` is 0 from a host that does not send it.
  uint64_t sequence, timestamp, published, wall_clock;
  uint32_t source_sequence, slot, generation;
  /// The host's running total, or 0 from a host that does not send it.
  uint32_t lost;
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
    struct {
      framewire_format format;
      char source[FW_MAX_NAME + 1];
    };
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

/// Whether it is 1 to 64 bytes of printable UTF-8.
bool fw_is_valid_name(const char* name);

/// Whether the numbers are finite, and map a picture onto an area.
bool fw_is_view(const double view[6]);

/// Whether a format shows only a part of its camera's picture, or shows it turned.
bool fw_has_view(const framewire_format* format);

/// Sets the view of a camera's whole picture.
void fw_clear_view(double view[6]);

// A host's side.

typedef struct fw_hello {
  bool wants_status;
  uint32_t mode, hold, queue, memory, modifier_count;
  uint64_t modifiers[FW_MAX_MODIFIERS];
  char name[FW_MAX_NAME + 1];
} fw_hello;

/// Returns NULL, or else words for what is wrong, which complete "It sent ...".
const char* fw_decode_hello(const uint8_t* bytes, size_t length, fw_hello* hello);

/// `source` must be empty or a valid name. Returns the length.
size_t fw_encode_format(uint8_t bytes[FW_MAX_FORMAT_BYTES], const framewire_format* format, const char* source);

#endif
