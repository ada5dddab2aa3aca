// The numbers of the wire protocol, as docs/protocol.md specifies them. Both ends of a connection use these in C.
#ifndef FRAMEWIRE_PROTOCOL_H
#define FRAMEWIRE_PROTOCOL_H

#include <stdint.h>

enum {
  FW_VERSION = 1,
  FW_MAGIC = 0x52495746,  // "FWIR"
  FW_MAX_MESSAGE = 4096,
  FW_MAX_FDS = 4,
  FW_MAX_PLANES = 4,
  FW_MAX_NAME = 64,
  FW_MAX_MODIFIERS = 256,
  FW_MAX_HOLD = 32,
  FW_MAX_QUEUE = 256,
  FW_MAX_TEXT = 1024,
  FW_MAX_HELLO = 24 + 8 * FW_MAX_MODIFIERS + FW_MAX_NAME,
  FW_RELEASE_BYTES = 16,
  // The part of each message that every host sends, and the whole of it as this release knows it.
  FW_LEAST_FRAME_BYTES = 80,
  FW_FRAME_BYTES = 92,
  FW_LEAST_FORMAT_BYTES = 112,
  /// A FORMAT's details come after the room for its source's name.
  FW_FORMAT_DETAILS_AT = FW_LEAST_FORMAT_BYTES + 4 + FW_MAX_NAME,
  FW_FORMAT_VIEW_AT = FW_FORMAT_DETAILS_AT + 12 + 33 * 8,
  FW_MAX_FORMAT_BYTES = FW_FORMAT_VIEW_AT + 6 * 8,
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
  FW_END,
  FW_STATUS
};
/// A bit of HELLO's memory mask: the consumer shares frames on, and so asks for them to be pinned.
enum { FW_HELLO_RELAYS = 1 << 30 };
enum { FW_FRAME_KEYFRAME = 1, FW_FRAME_PINNED = 2 };
enum { FW_RELEASE_UNSEEN = 1, FW_RELEASE_ABANDONED = 2 };
enum { FW_MODE_DEFAULT, FW_MODE_LATEST, FW_MODE_QUEUE };
enum { FW_REFUSED_OTHER, FW_REFUSED_PROTOCOL, FW_REFUSED_ACCESS, FW_REFUSED_FULL, FW_REFUSED_INCOMPATIBLE };
enum { FW_END_STOPPED, FW_END_FINISHED, FW_END_FAILED };
enum { FW_SOURCE_BACK, FW_SOURCE_LOST };

// Integers on the wire are little-endian, and need not be aligned.
static inline uint32_t fw_get16(const uint8_t* at) { return (uint32_t)at[0] | (uint32_t)at[1] << 8; }
static inline uint32_t fw_get32(const uint8_t* at) { return fw_get16(at) | fw_get16(at + 2) << 16; }
static inline uint64_t fw_get64(const uint8_t* at) { return fw_get32(at) | (uint64_t)fw_get32(at + 4) << 32; }

static inline void fw_put16(uint8_t* at, uint32_t value) {
  at[0] = (uint8_t)value;
  at[1] = (uint8_t)(value >> 8);
}

static inline void fw_put32(uint8_t* at, uint32_t value) {
  fw_put16(at, value);
  fw_put16(at + 2, value >> 16);
}

static inline void fw_put64(uint8_t* at, uint64_t value) {
  fw_put32(at, (uint32_t)value);
  fw_put32(at + 4, (uint32_t)(value >> 32));
}

#endif
